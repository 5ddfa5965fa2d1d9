"""MoldUDP64 packets. A request is a header alone."""

from collections.abc import Iterable
from struct import Struct as FastStruct
from struct import error as StructError
from typing import NamedTuple

from construct import ConstructError, Int16ub, Int64ub, Struct

from ..errors import DecodeError, EncodeError
from ..fields import Alpha
from ..soup.packets import split

HEADER = Struct("session" / Alpha(10), "sequence_number" / Int64ub, "message_count" / Int16ub)
HEADER_BYTES: int = HEADER.sizeof()
LENGTH_BYTES = 2  # In front of each message
DATAGRAM_BYTES_MAX = 1472  # Fills a 1,500-byte frame, as on the real feed.
END_OF_SESSION = 0xFFFF

_SESSION, *_NUMBERS = (field.subcon for field in HEADER.subcons)
_FAST = FastStruct(f">{_SESSION.width}s" + "".join(field.fmtstr[1:] for field in _NUMBERS))


class Header(NamedTuple):
    session: str
    sequence_number: int
    message_count: int = 0


def encode_packet(header: Header, messages: Iterable[bytes] = ()) -> bytes:
    try:
        head = _FAST.pack(_SESSION.write(header.session), *header[1:])
        return head + b"".join(
            [len(message).to_bytes(LENGTH_BYTES) + message for message in messages]
        )
    except (StructError, ConstructError, OverflowError, ValueError) as error:
        raise EncodeError(f"{header} does not fit a MoldUDP64 packet: {error}") from None


def decode_header(datagram: bytes) -> Header:
    if len(datagram) < HEADER_BYTES:
        raise DecodeError(f"a MoldUDP64 packet of {len(datagram)} bytes has no whole header")
    session, number, count = _FAST.unpack_from(datagram)
    return Header(session.decode("latin-1").strip(" "), number, count)


def decode_packet(datagram: bytes) -> tuple[Header, list[bytes]]:
    header = decode_header(datagram)
    messages, rest = split(datagram[HEADER_BYTES:])
    if rest or len(messages) != header.message_count % END_OF_SESSION:
        raise DecodeError(
            f"a MoldUDP64 packet counts {header.message_count} messages, but holds "
            f"{len(messages)} and {len(rest)} more bytes"
        )
    return header, messages
