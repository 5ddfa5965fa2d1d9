"""Sends each frame of a capture to its connection or its MoldUDP64 line, or says why not."""

from collections.abc import Generator, Iterator
from itertools import chain

from ...mold.packets import HEADER_BYTES
from ..files.pcap import Form, Frame, Frames
from ..items import Batch, Item
from ..ledger import ELSEWHERE, CaptureLedger
from ..merger import Merger
from . import mold_feeds
from .connections import Connections
from .conversation import Setting
from .fragments import Fragments, Joined
from .headers import Verdict
from .mold_line import read_packet
from .network import RAW_IP, TOO_SHORT, UDP, Dissection, Fragment, Segment
from .shortcut import Shortcut

CUT_SHORT = "packets cut short by the snap length, apart from their whole messages"


def _cut_reason(form: Form) -> str:
    return "frames that the end of a file cut off" if form.is_cut_off else CUT_SHORT


class Traffic:
    def __init__(
        self,
        ledger: CaptureLedger,
        protocol: str | None,
        ports: frozenset[int],
        hosts: frozenset[str],
        is_ours: bool,
    ) -> None:
        self._frames, self._ports, self._hosts = ledger.frames, ports, hosts
        self._protocol = protocol or "itch50"
        self._connections = Connections(Setting(ledger, protocol, is_ours))
        self._feeds = mold_feeds.MoldFeeds(ledger, is_trusted=bool(protocol) or is_ours)
        self._fragments = Fragments(ledger.frames)
        self._shortcut = Shortcut(ledger, self._protocol)

    def add(self, frames: Frames) -> Iterator[Item]:
        if self._feeds.is_calm and (batch := self._shortcut.take_all(*frames)):
            yield batch
        else:
            yield from self._one_by_one(frames.form, iter(frames.records))
        yield from self._connections.pass_time(frames.form.time(frames.records[-1]) or 0)

    def _one_by_one(self, form: Form, records: Iterator[bytes]) -> Iterator[Item]:
        again: list[bytes] = []
        while True:
            if self._feeds.is_calm:
                stop = self._shortcut.take(form, chain(again, records) if again else records)
            else:
                stop = next(((record, False) for record in chain(again, records)), None)
            if not stop:
                break
            again = [stop[0]] * stop[1]
            yield from self._end_run(form) if again else self._long_way(form, stop[0])
        yield from self._end_run(form)

    def finish(self) -> Iterator[Item]:
        yield from self._release_suspect(Form("<", ()))
        self._fragments.finish()
        yield from self._connections.finish()
        yield from self._feeds.finish()

    def _end_run(self, form: Form) -> Iterator[Item]:
        run = self._shortcut.end_run()
        if isinstance(run, Batch):
            yield run
        else:
            for record in run:
                yield from self._long_way(form, record)

    def _long_way(self, form: Form, record: bytes) -> Iterator[Item]:
        if not (frame := form.frame(record)):
            self._frames.leave_out("frames whose records are damaged")
            return
        dissection = Dissection(frame.link_type, frame.data, frame.lost)
        found = dissection.found
        if self._fragments.suspect:
            yield from self._release_suspect(form, found)
        if isinstance(found, Fragment) and not found.missing:
            yield from self._joined(form, self._fragments.add(found, frame.time or 0))
        elif isinstance(found, Segment):
            owner, count = yield from self._segment(form, found, frame.time, 1)
            if owner and found.transport == UDP and not found.missing:
                self._learn(form, record, frame, dissection, owner, count)
        elif isinstance(found, Fragment) or (found == TOO_SHORT and frame.lost):
            self._frames.leave_out(_cut_reason(form))
        else:
            self._frames.leave_out(found, 1, dissection.detail)

    def _release_suspect(self, form: Form, following: object = None) -> Iterator[Item]:
        while joined := self._fragments.release_suspect(following):
            yield from self._joined(form, joined)

    def _joined(self, form: Form, joined: Joined | None) -> Iterator[Item]:
        while joined:
            dissection = Dissection(RAW_IP, joined.packet)
            found = dissection.found
            if isinstance(found, Fragment) and not found.missing:
                # A tunnel's packet was split, and so was the packet inside it.
                self._frames.used += joined.frames - 1
                joined = self._fragments.add(found, joined.time)
                continue
            if isinstance(found, Segment):
                yield from self._segment(form, found, joined.time or None, joined.frames)
            else:
                reason = found if isinstance(found, str) else CUT_SHORT
                self._frames.leave_out(reason, joined.frames, dissection.detail)
            return

    def _segment(
        self, form: Form, segment: Segment, time: int | None, frames: int
    ) -> Generator[Item, None, tuple[Merger | Verdict | None, int]]:
        """Pass on a segment. Returns the same as `_datagram`."""
        if not self._is_chosen(segment):
            self._frames.leave_out(ELSEWHERE, frames)
            return (ELSEWHERE, ""), 0
        if segment.missing:
            self._frames.leave_out(_cut_reason(form), frames)
            frames = 0
        yield from self._end_run(form)
        if segment.transport == UDP:
            return (yield from self._datagram(segment, time, frames))
        yield from self._connections.add(segment, time, frames)
        return None, 0

    def _is_chosen(self, segment: Segment) -> bool:
        return any(
            (not self._ports or port in self._ports) and (not self._hosts or host in self._hosts)
            for host, port in (segment.source, segment.destination)
        )

    def _datagram(
        self, segment: Segment, time: int | None, frames: int
    ) -> Generator[Item, None, tuple[Merger | Verdict | None, int]]:
        """Returns what may be done with the next one like it, and its number of messages."""
        packet = read_packet(segment, time, self._protocol, frames)
        if isinstance(packet, str):
            self._frames.leave_out(packet, frames)
            return None, 0
        changes = self._feeds.changes
        yield from self._feeds.add(packet)
        if self._feeds.changes != changes:
            self._shortcut.forget()
        line, count = self._feeds.line_of(packet.batch.flow), len(packet.batch.messages)
        if not (line and count):
            return None, 0
        if line.is_foreign:
            return (mold_feeds.IDLE, mold_feeds.NOT_OURS), count
        return line.feed if line.echo is None else None, count

    def _learn(
        self,
        form: Form,
        record: bytes,
        frame: Frame,
        dissection: Dissection,
        owner: Merger | Verdict,
        count: int,
    ) -> None:
        assert isinstance(dissection.found, Segment)
        start, length = frame.offset + dissection.start, len(dissection.found.payload)
        if length >= HEADER_BYTES:
            varying = [
                range(frame.offset + x.start, frame.offset + x.stop) for x in dissection.varying
            ]
            blocks = slice(start + HEADER_BYTES, start + length)
            self._shortcut.learn(form, record, varying, (owner, blocks, count))
