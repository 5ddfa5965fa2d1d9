"""Turns the headers in front of a MoldUDP64 packet's messages into a key, for the fast path.

The headers are the record's own, the link layer's, any tunnels', IP's, UDP's and MoldUDP64's. The
key is all of their bytes except those that vary from packet to packet, such as timestamps,
checksums and the sequence number. So two packets with one key are of the same line, and have the
same length and the same number of messages.
"""

import struct
from typing import NamedTuple

from ...mold.packets import HEADER, HEADER_BYTES
from .. import scanner
from ..merger import FeedMerger

# Where the sequence number is in MoldUDP64's header
NUMBER_OFFSET = HEADER.session.sizeof()
NUMBER_BYTES = HEADER.sequence_number.sizeof()


class SkipReasons(NamedTuple):
    """Why packets are left out, as the ledger is to count them."""

    frames: str
    messages: str = ""  # Empty if their messages are not counted at all


# What becomes of a packet: it goes to a feed, or it is left out.
Destination = FeedMerger | SkipReasons
# What all the packets with one key share: their feed, or else None and the reasons to leave them
# out; the place of their messages in the record; and the number of those messages. It is a plain
# tuple, which Python unpacks fastest.
KnownPacket = tuple[FeedMerger | None, SkipReasons | None, slice, int]


class HeaderLayout:
    """One arrangement of headers in a record, and the packets that have been seen with it."""

    def __init__(self, mold_offset: int, varying: list[range]) -> None:
        """`mold_offset` is where MoldUDP64's header starts, and `varying` the bytes to ignore."""
        self.length = mold_offset + HEADER_BYTES  # Of all the headers
        self.number_offset = mold_offset + NUMBER_OFFSET
        self.number_of = struct.Struct(f">{self.number_offset}xQ").unpack_from  # Gives a 1-tuple
        self.known_packets: dict[int | bytes, KnownPacket] = {}  # By key

        ignored = set(range(self.number_offset, self.number_offset + NUMBER_BYTES)).union(*varying)
        self.mask = bytes(0 if offset in ignored else 0xFF for offset in range(self.length))
        self.mask_bits = int.from_bytes(self.mask)

    def key_of(self, record: bytes) -> int | bytes:
        """Return a record's headers with their varying bytes zeroed.

        The key is in the form that is quickest to make: bytes in C, and one number in Python.
        """
        masked = int.from_bytes(record[: self.length]) & self.mask_bits
        return masked.to_bytes(self.length) if scanner.is_compiled else masked

    def look_up(self, record: bytes) -> KnownPacket | None:
        """Return what is known of the packets that have this record's headers, if anything."""
        if len(record) < self.length:
            return None
        return self.known_packets.get(self.key_of(record))
