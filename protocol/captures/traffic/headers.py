"""Turns the headers in front of a MoldUDP64 packet's messages into a key, for the fast path.

The headers are the record's own, the link layer's, any tunnels', IP's, UDP's and MoldUDP64's. The
key is all of their bytes except those that vary from packet to packet, such as timestamps,
checksums and the sequence number. So two packets with one key are of the same line, and have the
same length and the same number of messages.
"""

import struct
from operator import itemgetter
from typing import NamedTuple

from ...mold.packets import HEADER, HEADER_BYTES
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
# What all packets with one key share: their destination, the place of their messages in the
# record, and the number of those messages. It is a plain tuple, which Python unpacks fastest.
KnownPacket = tuple[Destination, slice, int]


class HeaderLayout:
    """One arrangement of headers in a record, and the packets that have been seen with it."""

    def __init__(self, mold_offset: int, varying: list[range]) -> None:
        """`mold_offset` is where MoldUDP64's header starts, and `varying` the bytes to ignore."""
        self.length = mold_offset + HEADER_BYTES  # Of all the headers
        number_start = mold_offset + NUMBER_OFFSET
        self._number_offsets = range(number_start, number_start + NUMBER_BYTES)
        self._varying_offsets = set(self._number_offsets).union(*varying)

        # One `struct` call makes a record's key. It skips the varying bytes, and reads the others
        # in the widest words that fit, since a shorter tuple is quicker to hash.
        fields = "".join(
            "x" if offset in self._varying_offsets else "B" for offset in range(self.length)
        )
        words = fields.replace("B" * 8, "Q").replace("B" * 4, "I").replace("BB", "H")
        self.key_of = struct.Struct(f"<{words}").unpack_from
        self.number_of = struct.Struct(f">{number_start}xQ").unpack_from  # Gives a 1-tuple

        self.known_packets: dict[tuple[int, ...], KnownPacket] = {}  # By key
        # A cache of the same for `look_up_all`, by the headers with their varying bytes zeroed
        self._look_up_all_cache: dict[bytes, KnownPacket] = {}

    def clear(self) -> None:
        self.known_packets.clear()
        self._look_up_all_cache.clear()

    def learn(self, record: bytes, packet: KnownPacket) -> None:
        """Remember what was found in a record, for every later record with the same key."""
        key = self.key_of(record)
        if key in self.known_packets:
            self._look_up_all_cache.clear()  # It may hold the entry that is being replaced.
        self.known_packets[key] = packet

    def look_up_all(self, records: list[bytes]) -> tuple[list[KnownPacket], list[int]] | None:
        """Return each record's known packet and sequence number, or None if any is unknown.

        For speed there is no Python loop over the records. Their headers are laid end to end as
        the rows of a table, so that one slice with a step reads or zeroes a whole column.
        """
        count = len(records)
        width = self.length
        table = bytearray().join(map(itemgetter(slice(width)), records))
        if len(table) != count * width:  # Some record is shorter than the headers.
            return None
        numbers = bytearray(count * NUMBER_BYTES)
        for index, offset in enumerate(self._number_offsets):
            numbers[index::NUMBER_BYTES] = table[offset::width]
        zeros = bytes(count)
        for offset in self._varying_offsets:
            table[offset::width] = zeros
        rows = struct.Struct(f"{width}s" * count).unpack(table)
        try:
            packets = list(map(self._look_up_all_cache.__getitem__, rows))
        except KeyError:
            for row in set(rows).difference(self._look_up_all_cache):
                packet = self.known_packets.get(self.key_of(row))
                if not packet:
                    return None
                self._look_up_all_cache[row] = packet
            packets = list(map(self._look_up_all_cache.__getitem__, rows))
        return packets, list(struct.unpack(f">{count}Q", numbers))
