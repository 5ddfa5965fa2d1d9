"""SoupBinTCP packets, and the length prefix that frames them."""

from typing import Annotated

from construct import Int16ub

from ..codec import by_letter, decode_any, encode
from ..errors import DecodeError, EncodeError
from ..fields import Alpha, Char, LeftPadded, Numeric, Payload, Trailing
from ..message import Message, letter
from ..session import NOT_AUTHORIZED as NOT_AUTHORIZED
from ..session import SESSION_NOT_AVAILABLE as SESSION_NOT_AVAILABLE
from ..session import FreeText, LoginAttempt, LogoutAttempt

LENGTH_BYTES: int = Int16ub.sizeof()
HEADER_BYTES = LENGTH_BYTES + 1
PAYLOAD_BYTES_MAX = 65_534

SessionName = Annotated[str, LeftPadded(10)]
SequenceNumber = Annotated[int, Numeric(20)]


class Packet(Message):
    """The base of every SoupBinTCP packet. Its encoding leaves out the length prefix."""


class Debug(Packet, FreeText, tag="+"):
    text: Payload


class LoginRequest(Packet, LoginAttempt, tag="L"):
    username: Annotated[str, Alpha(6)]
    password: Annotated[str, Alpha(10)]
    requested_session: SessionName = ""
    requested_sequence_number: SequenceNumber = 1
    heartbeat_timeout_ms: Annotated[int | None, Trailing(Numeric(5))] = None  # Version 4.10


class LoginAccepted(Packet, tag="A"):
    session: SessionName
    sequence_number: SequenceNumber


class LoginRejected(Packet, tag="J"):
    reason: Char


class SequencedData(Packet, tag="S"):
    message: Payload


class UnsequencedData(Packet, tag="U"):
    message: Payload


class ServerHeartbeat(Packet, tag="H"):
    pass


class ClientHeartbeat(Packet, tag="R"):
    pass


class LogoutRequest(Packet, LogoutAttempt, tag="O"):
    pass


class EndOfSession(Packet, tag="Z"):
    pass


PACKETS = by_letter(Packet)
decode_packet = decode_any(PACKETS)


def _lengths_by_class(*examples: Packet) -> dict[type[Message], list[int]]:
    lengths: dict[type[Message], list[int]] = {}
    for example in examples:
        lengths.setdefault(type(example), []).append(len(encode(example)))
    return lengths


# The lengths that each type of packet may have. A type that is not here may have any.
LENGTHS = _lengths_by_class(
    LoginRequest("", ""),
    LoginRequest("", "", heartbeat_timeout_ms=0),
    LoginAccepted("", 1),
    LoginRejected(NOT_AUTHORIZED),
    ServerHeartbeat(),
    ClientHeartbeat(),
    LogoutRequest(),
    EndOfSession(),
)


def check_length(kind: type[Message], length: int) -> None:
    """Refuse a length field that no packet of this type can have."""
    allowed = LENGTHS.get(kind)
    if allowed and length not in allowed:
        expected = " or ".join(map(str, allowed))
        raise DecodeError(
            f"{kind.__name__} ({letter(kind)}) has length {length}; it must be {expected}"
        )


def frame(body: bytes) -> bytes:
    """Put the length in front of a type letter and its payload."""
    if len(body) - 1 > PAYLOAD_BYTES_MAX:
        raise EncodeError(f"a payload of {len(body) - 1} bytes is over {PAYLOAD_BYTES_MAX}")
    return len(body).to_bytes(LENGTH_BYTES) + body


def encode_packet(packet: Message) -> bytes:
    """Return the packet as it goes on the wire, with its length in front."""
    return frame(encode(packet))


def split(data: bytes) -> tuple[list[bytes], bytes]:
    """Return the whole packets in `data` without their lengths, and the unfinished rest."""
    bodies = []
    start = 0
    size = len(data)
    while (body_start := start + LENGTH_BYTES) <= size:
        end = body_start + (data[start] << 8 | data[start + 1])  # The big-endian length
        if end > size:
            break
        bodies.append(data[body_start:end])
        start = end
    return bodies, data[start:]
