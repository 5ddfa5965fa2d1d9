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
    pass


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


def _lengths(*shapes: Packet) -> dict[type[Message], list[int]]:
    lengths: dict[type[Message], list[int]] = {}
    for shape in shapes:
        lengths.setdefault(type(shape), []).append(len(encode(shape)))
    return lengths


LENGTHS = _lengths(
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
    """The packet as it goes on the wire."""
    return frame(encode(packet))


def split(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole packets in `data` without their lengths, and the bytes of an unfinished one."""
    bodies, start, size = [], 0, len(data)
    while (body := start + LENGTH_BYTES) <= size:
        end = body + (data[start] << 8 | data[start + 1])
        if end > size:
            break
        bodies.append(data[body:end])
        start = end
    return bodies, data[start:]
