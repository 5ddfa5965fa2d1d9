"""Sends each captured frame to its TCP conversation or MoldUDP64 line, or counts it as left out.

A record is first offered to the fast path. What that refuses takes the slow path, where it is
dissected. The fast path then learns from the result.
"""

from collections.abc import Generator, Iterator

from ...mold.packets import HEADER_BYTES
from ...protocols import ITCH50
from .. import scanner
from ..files.pcap import CapturedFrame, RecordFormat, RecordGroup
from ..items import Batch, Item
from ..ledger import ELSEWHERE, CaptureLedger
from ..scanner.packed_records import PackedRecords
from .connections import ConversationTable
from .conversation import ConversationContext
from .fast_path import MoldFastPath
from .fragments import FragmentJoiner, JoinedPacket
from .headers import Destination, KnownPacket, SkipReasons
from .mold_feeds import FOREIGN_MESSAGES, NO_ITCH_ON_LINE, MoldFeeds
from .mold_line import parse_mold_packet
from .network import RAW_IP, TOO_SHORT, UDP, Dissection, IpFragment, Segment

CUT_SHORT = "packets cut short by the snap length, apart from their whole messages"

# What the fast path may learn from a packet: its destination, and its number of messages
Routing = tuple[Destination, int]


def _truncation_reason(record_format: RecordFormat) -> str:
    """Return the ledger's reason for a frame that lacks its end."""
    return "frames that the end of a file cut off" if record_format.is_cut_off else CUT_SHORT


class FrameDispatcher:
    """Turns a capture's records into batches and notices, which its methods yield in order."""

    def __init__(
        self,
        ledger: CaptureLedger,
        protocol: str | None,
        ports: frozenset[int],
        hosts: frozenset[str],
        is_our_recording: bool,
    ) -> None:
        self._frames = ledger.frames
        self._ports = ports
        self._hosts = hosts
        self._mold_protocol = protocol or ITCH50.name  # The only one that is sought on MoldUDP64
        context = ConversationContext(ledger, protocol, is_our_recording)
        self._conversations = ConversationTable(context)
        self._feeds = MoldFeeds(ledger, trusts_every_line=bool(protocol) or is_our_recording)
        self._fragments = FragmentJoiner(ledger.frames)
        self._fast_path = MoldFastPath(ledger, self._mold_protocol)

    def add(self, group: RecordGroup) -> Iterator[Item]:
        """Take the capture's next records, and yield the items that they complete or time out."""
        record_format, records = group
        if scanner.is_compiled:
            records = PackedRecords.of(records)
        fast_path = self._fast_path
        fast_path.begin_group(record_format, records)
        index = 0
        record_count = len(records)
        while index < record_count:
            record = records[index]
            # While anything waits, each packet may decide a line or fill a gap.
            if self._feeds.has_nothing_waiting and (packet := fast_path.look_up(record)):
                if fast_path.is_of_another_feed(packet):
                    yield from self._end_run(record_format)
                    continue
                stop = fast_path.extend_run(index, packet)
                if stop > index:
                    index = stop
                    continue
            yield from self._slow_path(record_format, record)
            index += 1
        yield from self._end_run(record_format)
        yield from self._conversations.pass_time(record_format.time(records[-1]) or 0)

    def finish(self) -> Iterator[Item]:
        """Yield all that is still held, at the end of the capture."""
        any_format = RecordFormat("<", ())  # A joined packet has no record to be parsed.
        yield from self._release_suspect_packet(any_format)
        self._fragments.finish()
        yield from self._conversations.finish()
        yield from self._feeds.finish()

    def _end_run(self, record_format: RecordFormat) -> Iterator[Item]:
        """Yield the fast path's run as a batch, or by the slow path if it has an odd message."""
        run = self._fast_path.end_run()
        if isinstance(run, Batch):
            yield run
        else:
            for record in run:
                yield from self._slow_path(record_format, record)

    def _slow_path(self, record_format: RecordFormat, record: bytes) -> Iterator[Item]:
        """Dissect one record, pass on what it carries, and teach the fast path if possible."""
        frame = record_format.frame(record)
        if not frame:
            self._frames.leave_out("frames whose records are damaged")
            return
        dissection = Dissection(frame.link_type, frame.data, frame.uncaptured)
        contents = dissection.contents
        if self._fragments.suspect:
            yield from self._release_suspect_packet(record_format, contents)
        if isinstance(contents, Segment):
            routing = yield from self._add_segment(record_format, contents, frame.time, frames=1)
            if routing and contents.transport == UDP and not contents.missing:
                self._teach_fast_path(record, frame, dissection, routing)
        elif isinstance(contents, IpFragment) and not contents.missing:
            joined = self._fragments.add(contents, frame.time or 0)
            yield from self._add_joined_packet(record_format, joined)
        elif isinstance(contents, IpFragment) or (contents == TOO_SHORT and frame.uncaptured):
            self._frames.leave_out(_truncation_reason(record_format))
        else:
            self._frames.leave_out(contents, place=dissection.reason_detail)

    def _release_suspect_packet(
        self, record_format: RecordFormat, next_contents: object = None
    ) -> Iterator[Item]:
        """Pass on a joined packet with a wrong checksum, unless the next frame shares its ID."""
        while joined := self._fragments.release_suspect(next_contents):
            yield from self._add_joined_packet(record_format, joined)

    def _add_joined_packet(
        self, record_format: RecordFormat, joined: JoinedPacket | None
    ) -> Iterator[Item]:
        """Dissect a packet that was joined from IP fragments, and pass on what it carries."""
        if not joined:
            return
        dissection = Dissection(RAW_IP, joined.packet)
        while isinstance(dissection.contents, IpFragment) and not dissection.contents.missing:
            # A tunnel's packet was split, and so was the packet inside it, which counts as a frame.
            self._frames.used += joined.frames - 1
            joined = self._fragments.add(dissection.contents, joined.time)
            if not joined:
                return
            dissection = Dissection(RAW_IP, joined.packet)
        contents = dissection.contents
        if isinstance(contents, Segment):
            time = joined.time or None
            yield from self._add_segment(record_format, contents, time, joined.frames)
        else:
            reason = contents if isinstance(contents, str) else CUT_SHORT
            self._frames.leave_out(reason, joined.frames, dissection.reason_detail)

    def _add_segment(
        self, record_format: RecordFormat, segment: Segment, time: int | None, frames: int
    ) -> Generator[Item, None, Routing | None]:
        """Pass on a TCP segment or UDP datagram that came in `frames` frames.

        Return how the fast path may route others with the same headers, or None if it may not.
        """
        if not self._matches_filters(segment):
            self._frames.leave_out(ELSEWHERE, frames)
            return SkipReasons(ELSEWHERE), 0  # Its messages, if any, are not counted.
        if segment.missing:  # Its frames are counted now, though its whole messages are still read.
            self._frames.leave_out(_truncation_reason(record_format), frames)
            frames = 0
        yield from self._end_run(record_format)  # The run's packets came before this one.
        if segment.transport == UDP:
            return (yield from self._add_datagram(segment, time, frames))
        yield from self._conversations.add(segment, time, frames)
        return None

    def _matches_filters(self, segment: Segment) -> bool:
        """Return whether either end has both a chosen port and a chosen host, if any is chosen."""
        return any(
            (not self._ports or port in self._ports) and (not self._hosts or host in self._hosts)
            for host, port in (segment.source, segment.destination)
        )

    def _add_datagram(
        self, segment: Segment, time: int | None, frames: int
    ) -> Generator[Item, None, Routing | None]:
        """Pass a UDP datagram to its MoldUDP64 line, and reset the fast path if routing changes.

        Return how the fast path may route others with the same headers, or None if it may not.
        """
        packet = parse_mold_packet(segment, time, self._mold_protocol, frames)
        if isinstance(packet, str):
            self._frames.leave_out(packet, frames)
            return None
        routing_changes = self._feeds.routing_changes
        yield from self._feeds.add(packet)
        if self._feeds.routing_changes != routing_changes:
            self._fast_path.forget()
        line = self._feeds.line_of(packet.batch.flow)
        message_count = len(packet.batch.messages)
        if not (line and message_count):
            return None
        if line.is_foreign:
            return SkipReasons(NO_ITCH_ON_LINE, FOREIGN_MESSAGES), message_count
        if line.feed and line.repeated_opening is None:
            return line.feed, message_count
        return None

    def _teach_fast_path(
        self, record: bytes, frame: CapturedFrame, dissection: Dissection, routing: Routing
    ) -> None:
        """Give the fast path a datagram's routing, with offsets from the record's start."""
        assert isinstance(dissection.contents, Segment)
        payload_length = len(dissection.contents.payload)
        if payload_length < HEADER_BYTES:
            return
        payload_start = frame.offset + dissection.offset
        messages_slice = slice(payload_start + HEADER_BYTES, payload_start + payload_length)
        varying = [
            range(frame.offset + in_frame.start, frame.offset + in_frame.stop)
            for in_frame in dissection.varying
        ]
        destination, message_count = routing
        packet: KnownPacket
        if isinstance(destination, SkipReasons):
            packet = None, destination, messages_slice, message_count
        else:
            packet = destination, None, messages_slice, message_count
        self._fast_path.learn(record, varying, packet)
