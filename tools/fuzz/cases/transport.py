"""What can be odd or wrong around the messages: SoupBinTCP and MoldUDP64."""

from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec.structs import replace

from ....protocol import glimpse, mold, soup
from ....protocol.codec import encode
from ....protocol.soup.packets import PACKETS, PAYLOAD_BYTES_MAX, frame
from .acts import Level, Role
from .script_builder import ScriptBuilder

SESSION = "FUZZ"
LOGIN = soup.encode_packet(soup.LoginRequest("FUZZ", "secret"))
ACCEPTED = soup.encode_packet(soup.LoginAccepted(SESSION, 1))
END_OF_SNAPSHOT = encode(glimpse.EndOfSnapshot(1))
ENDINGS = ("half a length", "packet cut off")  # More bytes would make them something else.


class Trick(NamedTuple):
    level: Level
    play: Callable[[ScriptBuilder], object]


def some_messages(s: ScriptBuilder, count: int = 3) -> None:
    for _ in range(count):
        s.add("message", encode(s.prepare(s.kinds["O" if s.role == "gateway" else "A"])))


def _split(size: int) -> Trick:
    def play(s: ScriptBuilder) -> None:
        some_messages(s, 1)
        s.acts[-1] = replace(s.acts[-1], piece=size or 2 + s.below(20))

    return Trick("legal", play)


def _act(level: Level, kind: Any, make: Callable[[ScriptBuilder], bytes] | bytes = b"") -> Trick:
    return Trick(level, lambda s: s.add(kind, make if isinstance(make, bytes) else make(s)))


def _noise(s: ScriptBuilder) -> bytes:
    return bytes(s.below(256) for _ in range(1 + s.below(200)))


def _header(first: int, count: int, session: str = SESSION) -> bytes:
    return mold.encode_packet(mold.Header(session, first, count))


def _unknown_type(s: ScriptBuilder) -> bytes:
    known = glimpse.MESSAGES if s.port == "glimpse" else s.kinds
    return bytes([s.pick([code for code in range(33, 127) if chr(code) not in known])]) + bytes(20)


def tricks(role: Role, port: str) -> dict[str, Trick]:
    is_client = role == "client"
    found = {
        "a burst": Trick("legal", lambda s: some_messages(s, 200)),
        # ITCH's readers are told to skip what they do not know. OUCH's are told nothing.
        "unknown message type": _act(
            "content" if port.startswith("ouch") else "legal", "message", _unknown_type
        ),
        "empty message": _act("content", "message"),
    }
    found |= _mold_tricks() if port == "mold" else _soup_tricks(is_client)
    return found | (_snapshot_tricks() if port == "glimpse" else {})


def _snapshot_tricks() -> dict[str, Trick]:
    def ending(level: Level, *messages: bytes) -> Trick:
        def play(s: ScriptBuilder) -> None:
            s.is_ended = True
            for data in messages:
                s.add("message", data)

        return Trick(level, play)

    return {
        "G padded with zeros": ending("legal", b"G" + b"1".zfill(20)),
        "G padded on the right": ending("legal", b"G" + b"1".ljust(20)),
        "no G": ending("content"),
        "two Gs": ending("content", END_OF_SNAPSHOT, END_OF_SNAPSHOT),
        "G of 0": ending("content", encode(glimpse.EndOfSnapshot(0))),
        "largest G": ending("content", b"G" + b"9" * 20),
        "G that is no number": ending("content", b"G" + b"-x\xff".rjust(20)),
        "blank G": ending("content", b"G" + b" " * 20),
        "G in binary": ending("content", b"G" + (1).to_bytes(8)),
        "long G": ending("content", END_OF_SNAPSHOT + b"1"),
        "orders after G": Trick("content", lambda s: s.add("message", END_OF_SNAPSHOT)),
        "execution in a snapshot": _act("content", "message", _execution),
    }


def _execution(s: ScriptBuilder) -> bytes:
    return encode(s.make(glimpse.MESSAGES["E"]))


def _soup_tricks(is_client: bool) -> dict[str, Trick]:
    data, heartbeat, opening = (b"S", b"H", ACCEPTED) if is_client else (b"U", b"R", LOGIN)
    found = {
        "split into bytes": _split(1),
        "split anywhere": _split(0),
        "debug packet": _act("legal", "raw", frame(b"+ a note \xff\n") + frame(b"+")),
        "longest debug packet": _act("legal", "raw", frame(b"+" + b"x" * PAYLOAD_BYTES_MAX)),
        "heartbeats": _act("legal", "raw", frame(heartbeat) * 100),
        "longest message": _act("content", "message", b"~" * PAYLOAD_BYTES_MAX),
        "packet of length 0": _act("framing", "raw", b"\0\0"),
        "unknown packet type": _act(
            "framing", "raw", lambda s: frame(s.pick([b"?", b"\0", b"\xffab"]))
        ),
        "half a length": _act("framing", "raw", b"\0"),
        "packet cut off": _act("framing", "raw", b"\xff\xff" + data + b"A"),
        "long heartbeat": _act("framing", "raw", frame(heartbeat + b"x")),
        "noise": _act("framing", "raw", _noise),
        "reset": _act("framing", "reset"),
        "second login": _act("framing", "raw", opening),
        "data before login": _act("framing", "greeting", frame(data + b"A" * 36)),
        "short login": _act("framing", "greeting", frame(opening[2:12])),
        "sequence that is no number": _act("framing", "greeting", opening[:-3] + b"-x\xff"),
        "largest sequence": _act("framing", "greeting", opening[:-20] + b"9" * 20),
        "another protocol": _act("framing", "greeting", b"GET / HTTP/1.1\r\n\r\n"),
    }
    if is_client:
        found["login rejected"] = _act(
            "framing", "greeting", lambda s: frame(b"J" + s.pick([b"A", b"S", b"?"]))
        )
    for code in PACKETS.keys() - {"+", data.decode(), heartbeat.decode()}:
        found[f"stray {code} packet"] = _act("framing", "raw", frame(code.encode()))
    return dict(sorted(found.items()))


def _mold_tricks() -> dict[str, Trick]:
    def lost(s: ScriptBuilder) -> None:
        some_messages(s, 1 + s.below(3))
        s.acts[-1] = replace(s.acts[-1], kind="lost")

    return {
        "lost packet": Trick("legal", lost),
        "duplicate packet": _act("legal", "again"),
        "stale heartbeat": _act("legal", "raw", _header(1, 0)),
        "empty datagram": _act("framing", "raw"),
        "short header": _act("framing", "raw", lambda s: _header(1, 1)[: 1 + s.below(19)]),
        "count above the messages": _act("framing", "raw", _header(1, 9) + b"\0\1A"),
        "count below the messages": _act("framing", "raw", _header(1, 1) + b"\0\1A" * 3),
        "message past the end": _act("framing", "raw", _header(1, 1) + b"\xff\xffA"),
        "another session": _act("framing", "raw", _header(1, 0, "OTHER\xff")),
        "sequence 0": _act("framing", "raw", _header(0, 1) + b"\0\0"),
        "largest sequence": _act("framing", "raw", _header(2**64 - 1, 2) + b"\0\1A" * 2),
        "early end of session": _act("framing", "raw", _header(1, mold.END_OF_SESSION)),
        "noise": _act("framing", "raw", _noise),
    }
