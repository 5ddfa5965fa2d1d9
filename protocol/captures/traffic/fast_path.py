"""The fast path for ordinary MoldUDP64 packets: it joins many into one batch, dissecting none.

The slow path dissects a frame layer by layer. Any later frame with the same headers would be judged
the same, apart from its sequence number. So the slow path teaches each result to the fast path,
under a key made of those headers (see `headers.py`).

A run is a series of such packets that continue one feed in order. There are two ways to make one:
`take_whole_group` checks a group of records all at once, and `extend_run` takes them one by one.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from operator import getitem, itemgetter
from struct import error as StructError
from typing import Any, NamedTuple

from ...mold.packets import HEADER_BYTES
from ..files.pcap import RecordFormat
from ..items import Batch
from ..ledger import DUPLICATES, CaptureLedger
from ..merger import FeedMerger
from ..records import PackedMessages
from .headers import HeaderLayout, KnownPacket, SkipReasons

FORMATS_MAX = 8
LAYOUTS_MAX = 8  # For each format
KNOWN_PACKETS_MAX = 1 << 15  # For each layout
PACKET_MESSAGES_MAX = 256
GROUP_RECORDS_MIN = 32  # A smaller group is not worth checking all at once.
GROUPS_SKIPPED_MAX = 16
FAILURES_PER_SKIP = 4
NOT_BEGUN = -1  # Stands for a feed's next number before it has one. No packet has it.


class RefusedRecord(NamedTuple):
    """A record that the fast path could not add to its run."""

    record: bytes
    starts_new_run: bool = False  # It is of another feed. Otherwise it needs the slow path.


class MoldFastPath:
    """Recognises packets by their headers, and gathers those that come in order into runs."""

    def __init__(self, ledger: CaptureLedger, protocol: str) -> None:
        self._ledger = ledger
        self._protocol = protocol
        self._layouts: dict[RecordFormat, dict[object, HeaderLayout]] = {}
        self._format: RecordFormat | None = None  # Of the latest record
        self._layout: HeaderLayout | None = None  # The one that matched last, which is tried first
        # The run so far
        self._run_feed: Any = None  # A `FeedMerger`, once there is a run
        self._run_next_number = NOT_BEGUN
        self._run_bodies: dict[int, bytes] = {}  # Each packet's messages, by its first number
        self._run_records: list[bytes] = []
        # `take_whole_group` backs off while it keeps failing.
        self._group_failures = 0
        self._groups_to_skip = 0

    def forget(self) -> None:
        """Forget every learnt header, so that the slow path must teach each one again."""
        self._layouts.clear()
        self._layout = None

    def learn(
        self, record_format: RecordFormat, record: bytes, varying: list[range], packet: KnownPacket
    ) -> None:
        """Remember what the slow path found in a record. `varying` are the bytes to ignore."""
        _, messages_slice, message_count = packet
        if record_format.is_cut_off or message_count > PACKET_MESSAGES_MAX:
            return
        if record_format not in self._layouts and len(self._layouts) >= FORMATS_MAX:
            self.forget()
        layouts = self._layouts.setdefault(record_format, {})
        mold_offset = messages_slice.start - HEADER_BYTES
        layout_key = (mold_offset, *varying)
        if layout_key not in layouts:
            if len(layouts) >= LAYOUTS_MAX:
                return
            all_varying = [record_format.timestamp_bytes, *varying]
            layouts[layout_key] = HeaderLayout(mold_offset, all_varying)
        layout = layouts[layout_key]
        if len(layout.known_packets) >= KNOWN_PACKETS_MAX:
            layout.clear()
        layout.learn(record, packet)
        self._layout = layout
        self._format = record_format

    def take_whole_group(self, record_format: RecordFormat, records: list[bytes]) -> Batch | None:
        """Return a group as one batch if it is nothing but one feed's next packets, or else None.

        No run may be in progress.
        """
        if not self._layout or record_format != self._format or len(records) < GROUP_RECORDS_MIN:
            return None
        if self._groups_to_skip:  # A try that fails costs a third as much as `extend_run`.
            self._groups_to_skip -= 1
            return None
        if batch := self._try_whole_group(self._layout, record_format, records):
            self._group_failures = 0
            return batch
        self._group_failures += 1
        self._groups_to_skip = min(self._group_failures // FAILURES_PER_SKIP, GROUPS_SKIPPED_MAX)
        return None

    def _try_whole_group(
        self, layout: HeaderLayout, record_format: RecordFormat, records: list[bytes]
    ) -> Batch | None:
        """Join a group into a batch if its records are one feed's next packets, or return None.

        For speed, `map` does all the looping.
        """
        looked_up = layout.look_up_all(records)
        if not looked_up:
            return None
        packets, first_numbers = looked_up
        destinations = list(map(itemgetter(0), packets))
        feed = destinations[0]
        if not isinstance(feed, FeedMerger) or destinations.count(feed) != len(records):
            return None
        counts = map(itemgetter(2), packets)
        *due_numbers, next_number = accumulate(counts, initial=feed.next_number or NOT_BEGUN)
        if first_numbers != due_numbers:
            return None
        message_slices = map(itemgetter(1), packets)
        bodies: list[Any] = list(map(getitem, records, message_slices))
        return self._join(record_format, feed, records, first_numbers, bodies, next_number)

    def extend_run(
        self, record_format: RecordFormat, records: Iterator[bytes]
    ) -> RefusedRecord | None:
        """Add records to the run until one does not belong. Return that one, or None at the end.

        Packets that are known to be left out, and exact duplicates such as a B line's, are counted
        here and do not end the run. This is the hottest loop, so it works on local variables.
        """
        if record_format != self._format:
            self._format = record_format
            layouts = self._layouts.get(record_format, {})
            self._layout = next(iter(layouts.values()), None)
        if not self._layout:
            return refuse_next(records)
        look_up, key_of, number_of = _lookup_functions(self._layout)
        feed = self._run_feed
        next_number = self._run_next_number
        bodies = self._run_bodies
        keep_record = self._run_records.append
        duplicate_frames = duplicate_messages = 0
        try:
            for record in records:
                try:
                    packet = look_up(key_of(record))
                except StructError:  # The record is shorter than this layout's headers.
                    packet = None
                if not packet:
                    packet = self._look_up_in_other_layouts(record)
                    if not packet:
                        return RefusedRecord(record)
                    look_up, key_of, number_of = _lookup_functions(self._layout)
                destination, messages_slice, count = packet
                if destination is not feed:
                    if not isinstance(destination, FeedMerger):
                        self._leave_out(destination, count)
                        continue
                    if bodies:
                        return RefusedRecord(record, starts_new_run=True)
                    feed = destination
                    next_number = feed.next_number or NOT_BEGUN
                [first] = number_of(record)
                if first == next_number:
                    bodies[first] = record[messages_slice]
                    keep_record(record)
                    next_number += count
                    continue
                # A repeat of message 1 may be a restart, which only the slow path can tell.
                if not 1 < first < next_number:
                    return RefusedRecord(record)
                original = bodies.get(first) or feed.history.recent_run(first)
                if record[messages_slice] != original:
                    return RefusedRecord(record)
                duplicate_frames += 1
                duplicate_messages += count
            return None
        finally:
            self._run_feed = feed
            self._run_next_number = next_number
            self._ledger.frames.used += duplicate_frames
            self._ledger.messages.found += duplicate_messages
            self._ledger.messages.leave_out(DUPLICATES, duplicate_messages)

    def _look_up_in_other_layouts(self, record: bytes) -> KnownPacket | None:
        """Seek a record in its format's other layouts. The one that knows it becomes current."""
        assert self._format
        for layout in self._layouts[self._format].values():
            if layout is self._layout or len(record) < layout.length:
                continue
            if packet := layout.known_packets.get(layout.key_of(record)):
                self._layout = layout
                return packet
        return None

    def _leave_out(self, reasons: SkipReasons, message_count: int) -> None:
        """Count one packet, and its messages if they are counted, as left out."""
        self._ledger.frames.leave_out(reasons.frames)
        if reasons.messages:
            self._ledger.messages.found += message_count
            self._ledger.messages.leave_out(reasons.messages, message_count)

    def end_run(self) -> Batch | list[bytes]:
        """End the run, and return it as one batch.

        If any message in it is malformed or unknown, return its records instead, for the slow path.
        With no run, that list is empty.
        """
        feed = self._run_feed
        bodies = self._run_bodies
        records = self._run_records
        self._run_feed = None
        self._run_bodies = {}
        self._run_records = []
        if not (bodies and self._format):
            return []
        batch = self._join(
            self._format, feed, records, list(bodies), list(bodies.values()), self._run_next_number
        )
        return batch or records

    def _join(
        self,
        record_format: RecordFormat,
        feed: FeedMerger,
        records: list[bytes],
        first_numbers: list[int],
        bodies: list[bytes],
        next_number: int,
    ) -> Batch | None:
        """Join a run's packets into a batch, and tell the feed and the ledger that it is delivered.

        Return None, and change nothing, unless all of its messages are well-formed ITCH.
        """
        numbers = range(first_numbers[0], next_number)
        messages, rest = PackedMessages.leading(b"".join(bodies))
        if rest or len(messages) != len(numbers):
            return None

        def time_of(number: int) -> int | None:
            """Return the capture time of the packet that held this sequence number."""
            return record_format.time(records[bisect_right(first_numbers, number) - 1])

        self._ledger.frames.used += len(records)
        self._ledger.messages.found += len(numbers)
        longest_packet = min(len(numbers), PACKET_MESSAGES_MAX)
        feed.history.add(first_numbers, bodies, len(numbers), longest_packet)
        feed.note_delivered(numbers, record_format.time(records[-1]) or 0)
        time = record_format.time(records[0])
        return Batch(self._protocol, False, messages, feed.flow, numbers.start, time, time_of)


def refuse_next(records: Iterator[bytes]) -> RefusedRecord | None:
    """Take the next record for the slow path, or return None if there are no more."""
    record = next(records, None)
    return None if record is None else RefusedRecord(record)


def _lookup_functions(layout: Any) -> tuple[Any, Any, Any]:
    """Return a layout's three lookups: packet by key, key of a record, and number of a record."""
    return layout.known_packets.get, layout.key_of, layout.number_of
