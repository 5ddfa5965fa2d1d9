"""MoldUDP64 packets. A re-request is a header with no messages."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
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
END_OF_SESSION = 0xFFFF  # In place of a message count

_SESSION, *_NUMBERS = (field.subcon for field in HEADER.subcons)
_FAST_HEADER = FastStruct(f">{_SESSION.width}s" + "".join(field.fmtstr[1:] for field in _NUMBERS))


class Header(NamedTuple):
    """The start of every packet. `sequence_number` is that of its first message, or of the next."""

    session: str
    sequence_number: int
    message_count: int = 0


def encode_packet(header: Header, messages: Iterable[bytes] = ()) -> bytes:
    """Return a datagram with this header, which must already count the messages."""
    try:
        head = _FAST_HEADER.pack(_SESSION.write(header.session), *header[1:])
        blocks = [len(message).to_bytes(LENGTH_BYTES) + message for message in messages]
        return head + b"".join(blocks)
    except (StructError, ConstructError, OverflowError, ValueError) as error:
        raise EncodeError(f"{header} does not fit a MoldUDP64 packet: {error}") from None


@lru_cache(8)
def header_encoder(session: str) -> Callable[[int, int], bytes]:
    """Return a function from a first sequence number and a count to one session's header."""
    return partial(_FAST_HEADER.pack, _SESSION.write(session))


def decode_header(datagram: bytes) -> Header:
    if len(datagram) < HEADER_BYTES:
        raise DecodeError(f"a MoldUDP64 packet of {len(datagram)} bytes has no whole header")
    session, number, count = _FAST_HEADER.unpack_from(datagram)
    return Header(session.decode("latin-1").strip(" "), number, count)


def decode_packet(datagram: bytes) -> tuple[Header, list[bytes]]:
    """Return a datagram's header and messages. Raises `DecodeError` if the two disagree."""
    header = decode_header(datagram)
    messages, rest = split(datagram[HEADER_BYTES:])
    expected = 0 if header.message_count == END_OF_SESSION else header.message_count
    if rest or len(messages) != expected:
        raise DecodeError(
            f"a MoldUDP64 packet counts {header.message_count} messages, but holds "
            f"{len(messages)} and {len(rest)} more bytes"
        )
    return header, messages
