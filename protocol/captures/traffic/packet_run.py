"""Gathers MoldUDP64 packets that continue one feed in order. This is the fast path's inner loop.

`PythonRun` and `CompiledRun` do the same work, and `new_run` chooses between them.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from .. import scanner
from ..merger import FeedMerger
from ..scanner.packed_records import PackedRecords
from .headers import HeaderLayout, KnownPacket


class RunProgress(NamedTuple):
    """How far a run got through some records, and what it met besides its own packets."""

    stop: int  # The index of the first record that it did not take
    duplicate_frames: int
    duplicate_messages: int
    left_out: list[tuple[KnownPacket, int]]  # Packets of no feed, each with its number of frames


class PythonRun:
    """Consecutive packets of one feed, all from one group of records.

    A run with no feed takes only packets that are left out.
    """

    def __init__(self, feed: FeedMerger | None, first_number: int) -> None:
        self.feed = feed
        self.first_number = first_number
        self.next_number = first_number
        self._blocks: dict[int, bytes] = {}  # Each packet's messages, by its first number
        self._first_numbers: list[int] = []  # Made from `_blocks` when it is first needed
        self._records: list[bytes] = []

    @property
    def packet_count(self) -> int:
        return len(self._records)

    def blocks(self) -> bytes:
        """Return all the packets' messages, each after its length."""
        return b"".join(self._blocks.values())

    def records(self, group: Sequence[bytes]) -> list[bytes]:
        """Return the packets' records, which all came from `group`."""
        return self._records

    def packet_with(self, number: int) -> tuple[int, bytes, bytes]:
        """Return the first number, the record and the blocks of the packet that has a number.

        The record may be cut short after its timestamp.
        """
        if len(self._first_numbers) < len(self._blocks):
            self._first_numbers = list(self._blocks)
        index = bisect_right(self._first_numbers, number) - 1
        first_number = self._first_numbers[index]
        return first_number, self._records[index], self._blocks[first_number]

    def extend(
        self, records: Sequence[bytes], start: int, layouts: Sequence[HeaderLayout]
    ) -> RunProgress:
        """Take records from index `start`, until one is neither the next packet nor to be dropped.

        Packets that are known to be left out are dropped, and so are exact duplicates, such as a B
        line's. This is the hottest loop in Python, so it works on local variables.
        """
        layout = layouts[0]  # The one that matched last, which is tried first
        headers_slice = slice(layout.length)
        look_up = layout.known_packets.get
        number_of = layout.number_of
        to_number = int.from_bytes
        feed = self.feed
        next_number = self.next_number
        blocks = self._blocks
        keep_record = self._records.append
        duplicate_frames = duplicate_messages = 0
        left_out = []
        for index in range(start, len(records)):
            record = records[index]
            headers = record[headers_slice]
            packet = look_up(to_number(headers) & layout.mask_bits)  # As `key_of` makes the key
            if packet is None or len(headers) < layout.length:
                for layout in layouts:
                    if packet := layout.look_up(record):
                        break
                if packet is None:
                    break
                headers_slice = slice(layout.length)
                look_up = layout.known_packets.get
                number_of = layout.number_of
            packet_feed, _, messages_slice, count = packet
            if packet_feed is None:
                left_out.append((packet, 1))
                continue
            if packet_feed is not feed:
                break
            [first] = number_of(record)
            if first == next_number:
                blocks[first] = record[messages_slice]
                keep_record(record)
                next_number += count
                continue
            # A repeat of message 1 may be a restart, which only the slow path can tell.
            if not 1 < first < next_number:
                break
            original = blocks.get(first) or packet_feed.history.recent_packet(first)
            if record[messages_slice] != original:
                break
            duplicate_frames += 1
            duplicate_messages += count
        else:
            index = len(records)
        self.next_number = next_number
        return RunProgress(index, duplicate_frames, duplicate_messages, left_out)


class CompiledRun:
    """`PythonRun`'s methods, carried out by `scanner/packets.c`."""

    def __init__(self, feed: FeedMerger | None, first_number: int) -> None:
        self.feed = feed
        self.first_number = first_number
        self.next_number = first_number
        self._packets = scanner.compiled.PacketRun(first_number)

    @property
    def packet_count(self) -> int:
        return len(self._packets)

    def blocks(self) -> bytes:
        return self._packets.blocks()

    def records(self, group: Sequence[bytes]) -> list[bytes]:
        return [group[index] for index in self._packets.record_indexes()]

    def packet_with(self, number: int) -> tuple[int, bytes, bytes]:
        return self._packets.packet_with(number)

    def extend(
        self, records: Sequence[bytes], start: int, layouts: Sequence[HeaderLayout]
    ) -> RunProgress:
        assert isinstance(records, PackedRecords)
        tables = tuple(
            [(layout.mask, layout.number_offset, layout.known_packets) for layout in layouts]
        )
        progress = self._packets.extend(
            records.data, records.bounds, start, tables, self.feed, self._earlier_packets
        )
        self.next_number = self._packets.next_number
        return RunProgress(*progress)

    def _earlier_packets(self, number: int) -> object:
        """Return the packets of the feed's recent run that has this sequence number, or None."""
        assert self.feed
        run = self.feed.history.recent_run(number)
        return run._packets if isinstance(run, CompiledRun) else None


PacketRun = PythonRun | CompiledRun


def new_run(feed: FeedMerger | None, first_number: int) -> PacketRun:
    """Return an empty run, whose first packet is to begin at `first_number`."""
    if scanner.is_compiled:
        return CompiledRun(feed, first_number)
    return PythonRun(feed, first_number)
