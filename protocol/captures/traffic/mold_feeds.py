"""Sorts MoldUDP64 lines into feeds, by their content, addresses, session and numbering together."""

from collections.abc import Iterator

from ..evidence import name_of_foreign
from ..items import Address, Batch, CaptureFlow, CaptureNotice, Item, show_address
from ..ledger import DUPLICATES, CaptureLedger
from ..merger import PATIENCE, VOTES_TO_TRUST, Fit, Merger
from .mold_line import Line, Packet

LINES_MAX = 1024  # Past it, the oldest is finished.
RIVALS_MAX = 32  # Feeds of one name
HELD_PACKETS_MAX = 1024
NOT_OURS = "MoldUDP64 messages of other feeds than ITCH 5.0"
AT_ODDS = "messages that differ from an earlier one of the same number"
IDLE = "MoldUDP64 packets of lines with no whole ITCH 5.0 message"


def _key(flow: CaptureFlow) -> tuple[str, Address, str]:
    return flow.session, flow.server, flow.client[0]


def _name(flow: CaptureFlow) -> tuple[str, bool]:
    return flow.session, flow.is_own_copy


class MoldFeeds:
    def __init__(self, ledger: CaptureLedger, is_trusted: bool) -> None:
        self.changes = 0  # Rises whenever what was learnt of a line no longer holds
        self._ledger, self._is_trusted = ledger, is_trusted
        self._lines: dict[object, Line] = {}
        self._feeds: dict[tuple[str, bool], list[Merger]] = {}
        self._undecided: dict[Line, None] = {}
        self._holding: dict[Merger, None] = {}
        self._primaries: dict[Address, Address] = {}  # Of lines that have shared a feed

    @property
    def is_calm(self) -> bool:
        """Nothing waits for time to pass."""
        return not (self._undecided or self._holding)

    def line_of(self, flow: CaptureFlow) -> Line | None:
        return self._lines.get(_key(flow))

    def add(self, packet: Packet) -> Iterator[Item]:
        batch, now = packet.batch, packet.batch.time or 0
        self._ledger.messages.found += len(batch.messages)
        if not (line := self.line_of(batch.flow)):
            if len(self._lines) >= LINES_MAX:
                yield from self._forget(self._lines.pop(next(iter(self._lines))))
            line = Line(batch.flow, self._is_trusted)
            self._lines[_key(batch.flow)] = line
        if line.feed and line.strays_with(batch):
            line.former, line.feed, self.changes = line.feed, None, self.changes + 1
        yield from self._merge(line, packet) if line.feed else self._hold(line, packet)
        if not self.is_calm:
            yield from self._pass_time(now)

    def finish(self) -> Iterator[Item]:
        for line in [*self._undecided, *self._lines.values()]:
            yield from self._settle(line, is_final=True)
        for feeds in self._feeds.values():
            for feed in feeds:
                yield from self._release(feed, None)

    def _forget(self, line: Line) -> Iterator[Item]:
        self.changes += 1
        yield from self._settle(line, is_final=True)
        if not any(_name(each.flow) == _name(line.flow) for each in self._lines.values()):
            for feed in self._feeds.pop(_name(line.flow), ()):
                yield from self._release(feed, None)

    def _pass_time(self, now: int) -> Iterator[Item]:
        """No feed gives up a message that an undecided line may hold."""
        doubted = {_name(line.flow) for line in self._undecided}
        overdue = [
            x for x in self._holding if x.is_overdue(now, is_patient=_name(x.flow) in doubted)
        ]
        names = {_name(feed.flow) for feed in overdue}
        for line in list(self._undecided):
            if abs(now - (line.since or 0)) > PATIENCE or _name(line.flow) in names:
                yield from self._settle(line, is_final=True)
        for feed in overdue:
            yield from self._release(feed, now)

    def _hold(self, line: Line, packet: Packet) -> Iterator[Item]:
        if not line.could_be_itch(packet.batch):
            self._refuse(line, [packet, *line.held])
            return
        line.held.append(packet)
        if packet.batch.messages and line.since is None:
            line.since, self._undecided[line] = packet.batch.time or 0, None
        count = len(line.held)
        if line.since is None:  # The first heartbeat and the last say all that the others do.
            if count > 2:
                self._ledger.frames.leave_out(IDLE, line.held.pop(1).frames)
        elif count <= VOTES_TO_TRUST or count.bit_count() == 1:
            yield from self._settle(line, is_final=count >= HELD_PACKETS_MAX)

    def _refuse(self, line: Line, packets: list[Packet]) -> None:
        messages = [message for packet in packets for message in packet.batch.messages]
        line.foreign += len(messages)
        line.held, line.since = [], None
        self._undecided.pop(line, None)
        self._ledger.frames.leave_out(IDLE, sum(packet.frames for packet in packets))
        place = ""
        if messages and line.foreign == len(messages):
            place = f"{name_of_foreign(messages)} at {show_address(line.flow.server)}".strip()
        self._ledger.messages.leave_out(NOT_OURS, len(messages), place)

    def _settle(self, line: Line, *, is_final: bool) -> Iterator[Item]:
        if not line.held or (is_itch := line.is_itch(is_final=is_final)) is None:
            return
        if not is_itch or line.since is None:
            self._refuse(line, line.held)
            return
        rivals = self._feeds.setdefault(_name(line.flow), [])
        batches = [each.batch for each in line.held if each.batch.messages and each.batch.sequence]
        fits = {feed: _fit(feed, batches, is_final) for feed in reversed(rivals)}
        feed = max(filter(fits.get, fits), key=lambda each: fits[each] or 0, default=None)
        if not feed and None in fits.values():
            return
        if feed and (different := sum(feed.history.compare(each)[1] for each in batches)):
            self._ledger.messages.leave_out(DUPLICATES, -different)
            self._ledger.messages.leave_out(AT_ODDS, different, show_address(line.flow.server))
        if feed and len(self._primaries) < LINES_MAX:
            self._primaries.setdefault(line.flow.server, feed.flow.primary or feed.flow.server)
        packets, echo, former = line.held, line.echo or [], line.former
        line.held, line.since, line.former, line.lowest = [], None, None, 0
        del self._undecided[line]
        if former and feed is not former:
            yield from self._release(former, None)
            echo = echo if echo and echo[-1].numbers.stop <= packets[0].numbers.start else []
            self._ledger.messages.leave_out(DUPLICATES, -sum(len(p.batch.messages) for p in echo))
            packets = echo + packets
        if not feed:
            primary = self._primaries.get(line.flow.server)
            number = rivals[-1].flow.number + 1 if rivals else 1
            rivals.append(feed := Merger(line.flow._replace(number=number, primary=primary)))
            if len(rivals) > RIVALS_MAX:
                yield from self._release(rivals.pop(0), None)
            if former:
                text = f"{feed.flow} numbers its messages afresh, so it is read as a new session"
                yield CaptureNotice("restart", text, feed.flow)
        line.feed, line.echo = feed, []
        for packet in packets:
            yield from self._merge(line, packet)

    def _merge(self, line: Line, packet: Packet) -> Iterator[Item]:
        feed = line.feed
        assert feed
        self._ledger.frames.used += packet.frames
        batch = packet.batch._replace(flow=feed.flow)
        if not batch.sequence:
            yield from [batch] * bool(batch.messages)
            return
        if batch.messages:
            had_echo = line.echo is not None
            line.note(packet)
            self.changes += line.echo is not None and not had_echo
            feed.add(batch)
        feed.expect(packet.numbers)
        yield from self._release(feed, batch.time or 0, gives_up=False)

    def _release(self, feed: Merger, now: int | None, *, gives_up: bool = True) -> Iterator[Item]:
        yield from feed.release(now, gives_up=gives_up)
        self._ledger.messages.leave_out(DUPLICATES, feed.duplicates)
        feed.duplicates = 0
        if feed.is_holding:
            self._holding[feed] = None
        else:
            self._holding.pop(feed, None)


def _fit(feed: Merger, batches: list[Batch], is_final: bool) -> Fit | None:
    """None if it cannot yet be told."""
    if not batches:
        return Fit.NEAR
    votes = feed.votes_for(batches)
    if abs(votes) >= VOTES_TO_TRUST or (votes and is_final):
        return Fit.AGREES if votes > 0 else Fit.NONE
    # A line that takes over may have lost some, but hardly more than both have carried.
    reach = feed.known.stop - feed.known.start + sum(len(each.messages) for each in batches)
    return feed.fit_of(batches, reach) if is_final else None
