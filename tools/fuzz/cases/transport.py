"""What can be odd or wrong around the messages: in SoupBinTCP, MoldUDP64 and a snapshot's end."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from ....protocol import glimpse, mold, soup
from ....protocol.soup.packets import PACKETS, PAYLOAD_BYTES_MAX, frame
from .acts import ActKind, Level
from .ports import TestedSide, is_mold, is_order_entry, is_snapshot
from .script_builder import ScriptBuilder

SESSION = "FUZZ"
LOGIN_REQUEST = soup.encode_packet(soup.LoginRequest("FUZZ", "secret"))
LOGIN_ACCEPTED = soup.encode_packet(soup.LoginAccepted(SESSION, 1))
END_OF_SNAPSHOT = glimpse.encode(glimpse.EndOfSnapshot(1))


class TransportMutation(NamedTuple):
    """One oddity in how messages are delivered. It does not depend on any message's layout."""

    level: Level
    add_acts: Callable[[ScriptBuilder], None]
    must_be_last: bool = False  # It is an unfinished packet, which more bytes would finish.


def transport_mutations(role: TestedSide, port: str) -> dict[str, TransportMutation]:
    """Return the port's transport mutations by name. Case numbers depend on their order."""
    # ITCH's readers are told to skip the types that they do not know. OUCH's are told nothing.
    unknown_type_level: Level = "content" if is_order_entry(port) else "legal"
    mutations = {
        "a burst": TransportMutation("legal", lambda builder: builder.add_orders(200)),
        "unknown message type": _random_act(unknown_type_level, "message", _unknown_message),
        "empty message": _fixed_act("content", "message"),
    }
    if is_mold(port):
        mutations |= _mold_mutations()
    else:
        mutations |= _soup_mutations(role)
    if is_snapshot(port):
        mutations |= _snapshot_mutations()
    return mutations


def _fixed_act(level: Level, kind: ActKind, data: bytes = b"") -> TransportMutation:
    """Return a mutation that adds one act, which is the same in every case."""
    return TransportMutation(level, lambda builder: builder.add_act(kind, data))


def _random_act(
    level: Level, kind: ActKind, make_data: Callable[[ScriptBuilder], bytes]
) -> TransportMutation:
    """Return a mutation that adds one act, whose data is made anew for each case."""
    return TransportMutation(level, lambda builder: builder.add_act(kind, make_data(builder)))


def _noise(builder: ScriptBuilder) -> bytes:
    """Return from 1 to 200 random bytes."""
    length = 1 + builder.random_below(200)
    return bytes(builder.random_below(256) for _ in range(length))


def _unknown_message(builder: ScriptBuilder) -> bytes:
    """Return a message whose type is a printable character that the protocol does not use."""
    known_types = builder.protocol.messages(inbound=builder.role == "gateway")
    unused = [code for code in range(ord("!"), ord("~") + 1) if chr(code) not in known_types]
    return bytes([builder.pick(unused)]) + bytes(20)


# SoupBinTCP


def _soup_mutations(role: TestedSide) -> dict[str, TransportMutation]:
    """Return the mutations of a SoupBinTCP stream, sorted by name."""
    if role == "client":
        data_type = b"S"
        heartbeat_type = b"H"
        login = LOGIN_ACCEPTED
    else:
        data_type = b"U"
        heartbeat_type = b"R"
        login = LOGIN_REQUEST
    half_a_length = _fixed_act("framing", "raw", b"\0")
    cut_off = _fixed_act("framing", "raw", b"\xff\xff" + data_type + b"A")
    mutations = {
        "split into bytes": TransportMutation("legal", _add_order_split_into_bytes),
        "split anywhere": TransportMutation("legal", _add_order_split_anywhere),
        "debug packet": _fixed_act("legal", "raw", frame(b"+ a note \xff\n") + frame(b"+")),
        "longest debug packet": _fixed_act("legal", "raw", frame(b"+" + b"x" * PAYLOAD_BYTES_MAX)),
        "heartbeats": _fixed_act("legal", "raw", frame(heartbeat_type) * 100),
        "longest message": _fixed_act("content", "message", b"~" * PAYLOAD_BYTES_MAX),
        "packet of length 0": _fixed_act("framing", "raw", b"\0\0"),
        "unknown packet type": _random_act("framing", "raw", _unknown_packet),
        "half a length": half_a_length._replace(must_be_last=True),
        "packet cut off": cut_off._replace(must_be_last=True),
        "long heartbeat": _fixed_act("framing", "raw", frame(heartbeat_type + b"x")),
        "noise": _random_act("framing", "raw", _noise),
        "reset": _fixed_act("framing", "reset"),
        "second login": _fixed_act("framing", "raw", login),
        "data before login": _fixed_act("framing", "greeting", frame(data_type + b"A" * 36)),
        "short login": _fixed_act("framing", "greeting", frame(login[2:12])),
        "sequence that is no number": _fixed_act("framing", "greeting", login[:-3] + b"-x\xff"),
        "largest sequence": _fixed_act("framing", "greeting", login[:-20] + b"9" * 20),
        "another protocol": _fixed_act("framing", "greeting", b"GET / HTTP/1.1\r\n\r\n"),
    }
    if role == "client":
        mutations["login rejected"] = _random_act("framing", "greeting", _login_rejected)
    expected_types = {"+", data_type.decode(), heartbeat_type.decode()}
    for code in PACKETS.keys() - expected_types:
        mutations[f"stray {code} packet"] = _fixed_act("framing", "raw", frame(code.encode()))
    return dict(sorted(mutations.items()))


def _add_order_split_into_bytes(builder: ScriptBuilder) -> None:
    builder.add_orders(1)
    builder.acts[-1] = replace(builder.acts[-1], piece=1)


def _add_order_split_anywhere(builder: ScriptBuilder) -> None:
    builder.add_orders(1)
    builder.acts[-1] = replace(builder.acts[-1], piece=2 + builder.random_below(20))


def _unknown_packet(builder: ScriptBuilder) -> bytes:
    """Return a SoupBinTCP packet of a type that does not exist."""
    return frame(builder.pick([b"?", b"\0", b"\xffab"]))


def _login_rejected(builder: ScriptBuilder) -> bytes:
    """Return a Login Rejected packet, with one of the two real reasons or with an unknown one."""
    return frame(b"J" + builder.pick([b"A", b"S", b"?"]))


# MoldUDP64


def _mold_mutations() -> dict[str, TransportMutation]:
    """Return the mutations of a MoldUDP64 line."""
    block = b"\0\1A"  # A message of one byte, after its length

    def bad_datagram(data: bytes) -> TransportMutation:
        return _fixed_act("framing", "raw", data)

    return {
        "lost packet": TransportMutation("legal", _add_orders_and_lose_the_last),
        "duplicate packet": _fixed_act("legal", "again"),
        "stale heartbeat": _fixed_act("legal", "raw", _mold_header(1, 0)),
        "empty datagram": bad_datagram(b""),
        "short header": _random_act("framing", "raw", _short_mold_header),
        "count above the messages": bad_datagram(_mold_header(1, 9) + block),
        "count below the messages": bad_datagram(_mold_header(1, 1) + block * 3),
        "message past the end": bad_datagram(_mold_header(1, 1) + b"\xff\xffA"),
        "another session": bad_datagram(_mold_header(1, 0, "OTHER\xff")),
        "sequence 0": bad_datagram(_mold_header(0, 1) + b"\0\0"),
        "largest sequence": bad_datagram(_mold_header(2**64 - 1, 2) + block * 2),
        "early end of session": bad_datagram(_mold_header(1, mold.END_OF_SESSION)),
        "noise": _random_act("framing", "raw", _noise),
    }


def _mold_header(sequence_number: int, count: int, session: str = SESSION) -> bytes:
    return mold.encode_packet(mold.Header(session, sequence_number, count))


def _short_mold_header(builder: ScriptBuilder) -> bytes:
    """Return from 1 to 19 of a header's 20 bytes."""
    return _mold_header(1, 1)[: 1 + builder.random_below(19)]


def _add_orders_and_lose_the_last(builder: ScriptBuilder) -> None:
    builder.add_orders(1 + builder.random_below(3))
    builder.acts[-1] = replace(builder.acts[-1], kind="lost")


# GLIMPSE


def _snapshot_mutations() -> dict[str, TransportMutation]:
    """Return the mutations of a snapshot. Most are of G, the End of Snapshot message."""
    return {
        "G padded with zeros": _snapshot_ending("legal", b"G" + b"1".zfill(20)),
        "G padded on the right": _snapshot_ending("legal", b"G" + b"1".ljust(20)),
        "no G": _snapshot_ending("content"),
        "two Gs": _snapshot_ending("content", END_OF_SNAPSHOT, END_OF_SNAPSHOT),
        "G of 0": _snapshot_ending("content", glimpse.encode(glimpse.EndOfSnapshot(0))),
        "largest G": _snapshot_ending("content", b"G" + b"9" * 20),
        "G that is no number": _snapshot_ending("content", b"G" + b"-x\xff".rjust(20)),
        "blank G": _snapshot_ending("content", b"G" + b" " * 20),
        "G in binary": _snapshot_ending("content", b"G" + (1).to_bytes(8)),
        "long G": _snapshot_ending("content", END_OF_SNAPSHOT + b"1"),
        "orders after G": _fixed_act("content", "message", END_OF_SNAPSHOT),
        "execution in a snapshot": _random_act("content", "message", _order_executed),
    }


def _snapshot_ending(level: Level, *messages: bytes) -> TransportMutation:
    """Return a mutation that ends the snapshot with these messages, in place of its usual G."""

    def add_acts(builder: ScriptBuilder) -> None:
        builder.is_snapshot_ended = True
        for message in messages:
            builder.add_act("message", message)

    return TransportMutation(level, add_acts)


def _order_executed(builder: ScriptBuilder) -> bytes:
    """Return an execution of the latest order, which is news that no snapshot should hold."""
    return glimpse.encode(builder.make(glimpse.MESSAGES["E"]))
