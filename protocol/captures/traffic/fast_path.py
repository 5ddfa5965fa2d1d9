"""The fast path for ordinary MoldUDP64 packets: it joins many into one batch, dissecting none.

The slow path dissects a frame layer by layer. Any later frame with the same headers would be judged
the same, apart from its sequence number. So the slow path teaches each result to the fast path,
under a key made of those headers (see `headers.py`).

A run is a series of such packets that continue one feed in order (see `packet_run.py`).
"""

from collections.abc import Sequence

from ...mold.packets import HEADER_BYTES
from ..files.pcap import RecordFormat
from ..items import Batch
from ..ledger import DUPLICATES, CaptureLedger
from ..records import PackedMessages
from .headers import HeaderLayout, KnownPacket
from .packet_run import PacketRun, new_run

FORMATS_MAX = 8
LAYOUTS_MAX = 8  # For each format. The compiled scanner takes no more.
KNOWN_PACKETS_MAX = 1 << 15  # For each layout
PACKET_MESSAGES_MAX = 256
NUMBER_MAX = 1 << 63  # No run starts above this, since the compiled scanner counts in 64 bits.


class MoldFastPath:
    """Recognises packets by their headers, and gathers those that come in order into runs."""

    def __init__(self, ledger: CaptureLedger, protocol: str) -> None:
        self._ledger = ledger
        self._protocol = protocol
        # For each format, its layouts by the offsets that tell them apart
        self._layouts_by_format: dict[RecordFormat, dict[object, HeaderLayout]] = {}
        # The group of records that is being read, and what is known for its format
        self._format = RecordFormat("<", ())
        self._records: Sequence[bytes] = ()
        self._layouts: list[HeaderLayout] = []
        self._run: PacketRun | None = None

    def begin_group(self, record_format: RecordFormat, records: Sequence[bytes]) -> None:
        """Take the records that the other methods are to work on. No run may be in progress."""
        assert not self._run
        self._records = records
        if record_format != self._format:
            self._format = record_format
            self._layouts = list(self._layouts_by_format.get(record_format, {}).values())

    def forget(self) -> None:
        """Forget every learnt header, so that the slow path must teach each one again."""
        self._layouts_by_format.clear()
        self._layouts = []

    def learn(self, record: bytes, varying: list[range], packet: KnownPacket) -> None:
        """Remember what the slow path found in a record. `varying` are the bytes to ignore."""
        _, _, messages_slice, message_count = packet
        if self._format.is_cut_off or message_count > PACKET_MESSAGES_MAX:
            return
        is_new_format = self._format not in self._layouts_by_format
        if is_new_format and len(self._layouts_by_format) >= FORMATS_MAX:
            self.forget()
        layouts = self._layouts_by_format.setdefault(self._format, {})
        mold_offset = messages_slice.start - HEADER_BYTES
        layout_key = (mold_offset, *varying)
        if layout_key not in layouts:
            if len(layouts) >= LAYOUTS_MAX:
                return
            all_varying = [self._format.timestamp_bytes, *varying]
            layouts[layout_key] = HeaderLayout(mold_offset, all_varying)
            self._layouts = list(layouts.values())
        layout = layouts[layout_key]
        if len(layout.known_packets) >= KNOWN_PACKETS_MAX:
            layout.known_packets.clear()
        layout.known_packets[layout.key_of(record)] = packet

    def look_up(self, record: bytes) -> KnownPacket | None:
        """Return what the slow path found in an earlier record with the same headers, if any."""
        for layout in self._layouts:
            if packet := layout.look_up(record):
                return packet
        return None

    def is_of_another_feed(self, packet: KnownPacket) -> bool:
        """Return whether the run in progress must end before this packet can begin a new one."""
        feed, _, _, _ = packet
        return bool(self._run and feed and feed is not self._run.feed)

    def extend_run(self, start: int, packet: KnownPacket) -> int:
        """Take the group's records from index `start`, which holds `packet`, while they belong.

        Return the index of the first record that was not taken. Duplicates, and packets that are
        known to be left out, are counted here and do not end the run.
        """
        if not self._run:
            feed, _, _, _ = packet
            first_number = feed.next_number if feed else 0
            if first_number is None or first_number > NUMBER_MAX:
                return start
            self._run = new_run(feed, first_number)
        progress = self._run.extend(self._records, start, self._layouts)
        self._ledger.frames.used += progress.duplicate_frames
        self._ledger.messages.found += progress.duplicate_messages
        self._ledger.messages.leave_out(DUPLICATES, progress.duplicate_messages)
        for skipped, frame_count in progress.left_out:
            self._leave_out(skipped, frame_count)
        return progress.stop

    def _leave_out(self, packet: KnownPacket, frame_count: int) -> None:
        """Count packets of one kind, and their messages if those are counted, as left out."""
        _, reasons, _, message_count = packet
        assert reasons
        self._ledger.frames.leave_out(reasons.frames, frame_count)
        if reasons.messages:
            self._ledger.messages.found += frame_count * message_count
            self._ledger.messages.leave_out(reasons.messages, frame_count * message_count)

    def end_run(self) -> Batch | list[bytes]:
        """End the run, tell the feed and the ledger that it is delivered, and return it as a batch.

        If any message in it is malformed or unknown, return its records instead, for the slow path.
        With no run, that list is empty.
        """
        run = self._run
        self._run = None
        if not (run and run.feed and run.packet_count):
            return []
        numbers = range(run.first_number, run.next_number)
        messages, rest = PackedMessages.leading(run.blocks())
        if rest or len(messages) != len(numbers):
            return run.records(self._records)
        record_format = self._format

        def time_of(number: int) -> int | None:
            """Return the capture time of the packet that held this sequence number."""
            _, record, _ = run.packet_with(number)
            return record_format.time(record)

        feed = run.feed
        run.feed = None  # The feed is about to keep the run, and a cycle would be slow to be freed.
        time = time_of(numbers.start)
        last_time = time if run.packet_count == 1 else time_of(numbers[-1])
        self._ledger.frames.used += run.packet_count
        self._ledger.messages.found += len(numbers)
        feed.history.add_run(run)
        feed.note_delivered(numbers, last_time or 0)
        return Batch(self._protocol, False, messages, feed.flow, numbers.start, time, time_of)
