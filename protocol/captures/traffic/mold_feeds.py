"""Sorts MoldUDP64 lines into feeds, by their content, addresses, session and numbering together.

A feed often comes on two lines, A and B, which are merged. But unrelated feeds may share a session
name, and a server that restarts may keep its name. So a new line is undecided, and its packets are
held, until they show that it is ITCH and whether it matches a feed that is already known.
"""

from collections.abc import Iterator

from ..evidence import other_itch_version
from ..items import Address, Batch, CaptureFlow, CaptureNotice, Item, show_address
from ..ledger import DUPLICATES, CaptureLedger
from ..merger import MATCHES_TO_TRUST, REPAIR_TIMEOUT, FeedMatch, FeedMerger
from .mold_line import CapturedLine, MoldPacket

LINES_MAX = 1024  # With more, the oldest is finished.
FEEDS_PER_NAME_MAX = 32
HELD_PACKETS_MAX = 1024  # A line that holds this many must be decided.
FOREIGN_MESSAGES = "MoldUDP64 messages of other feeds than ITCH 5.0"
CONFLICTING = "messages that differ from an earlier one of the same number"
NO_ITCH_ON_LINE = "MoldUDP64 packets of lines with no whole ITCH 5.0 message"


def _line_key(flow: CaptureFlow) -> tuple[str, Address, str]:
    """Return what identifies a line: its session name, its destination and its sending host."""
    return flow.session, flow.server, flow.client[0]


def _feed_name(flow: CaptureFlow) -> tuple[str, bool]:
    """Return what lines must share to be one feed. Our recorder's own copy is always kept apart."""
    return flow.session, flow.is_own_copy


class MoldFeeds:
    """All of a capture's MoldUDP64 lines and feeds. Its methods yield their items in order."""

    def __init__(self, ledger: CaptureLedger, trusts_every_line: bool) -> None:
        self.routing_changes = 0  # Rises whenever what the fast path has learnt may be wrong
        self._ledger = ledger
        self._trusts_every_line = trusts_every_line  # No line has to prove that it is ITCH.
        self._lines: dict[object, CapturedLine] = {}
        self._feeds_by_name: dict[tuple[str, bool], list[FeedMerger]] = {}
        self._undecided_lines: dict[CapturedLine, None] = {}
        self._feeds_with_gaps: dict[FeedMerger, None] = {}
        # For each address that has joined an existing feed, the address of that feed's first line
        self._primaries: dict[Address, Address] = {}

    @property
    def has_nothing_waiting(self) -> bool:
        """Whether no line is undecided and no feed waits on a gap, so no timeout is running."""
        return not (self._undecided_lines or self._feeds_with_gaps)

    def line_of(self, flow: CaptureFlow) -> CapturedLine | None:
        return self._lines.get(_line_key(flow))

    def add(self, packet: MoldPacket) -> Iterator[Item]:
        """Merge a packet into its line's feed, or hold it while the line is undecided."""
        batch = packet.batch
        self._ledger.messages.found += len(batch.messages)
        line = self.line_of(batch.flow)
        if not line:
            if len(self._lines) >= LINES_MAX:
                yield from self._drop_oldest_line()
            line = CapturedLine(batch.flow, self._trusts_every_line)
            self._lines[_line_key(batch.flow)] = line
        if line.feed and line.has_left_its_feed(batch):
            line.former_feed = line.feed
            line.feed = None
            self.routing_changes += 1
        if line.feed:
            yield from self._merge(line, packet)
        else:
            yield from self._hold(line, packet)
        if not self.has_nothing_waiting:
            yield from self._apply_timeouts(batch.time or 0)

    def finish(self) -> Iterator[Item]:
        """Decide every line and give up every gap, at the end of the capture."""
        for line in [*self._undecided_lines, *self._lines.values()]:
            yield from self._decide(line, must_decide=True)
        for feeds in self._feeds_by_name.values():
            for feed in feeds:
                yield from self._release(feed, now=None)

    def _drop_oldest_line(self) -> Iterator[Item]:
        """Finish and forget the oldest line, and its feeds too if no other line has their name."""
        oldest = self._lines.pop(next(iter(self._lines)))
        self.routing_changes += 1
        yield from self._decide(oldest, must_decide=True)
        name = _feed_name(oldest.flow)
        if not any(_feed_name(line.flow) == name for line in self._lines.values()):
            for feed in self._feeds_by_name.pop(name, ()):
                yield from self._release(feed, now=None)

    def _apply_timeouts(self, now: int) -> Iterator[Item]:
        """Decide the lines and give up the gaps that have waited too long.

        A line of the same name as an overdue feed is decided first, since it may fill the gap.
        """
        undecided_names = {_feed_name(line.flow) for line in self._undecided_lines}
        overdue_feeds = [
            feed
            for feed in self._feeds_with_gaps
            if feed.is_overdue(now, extends_start_timeout=_feed_name(feed.flow) in undecided_names)
        ]
        overdue_names = {_feed_name(feed.flow) for feed in overdue_feeds}
        for line in list(self._undecided_lines):
            waited = abs(now - (line.undecided_since or 0))
            if waited > REPAIR_TIMEOUT or _feed_name(line.flow) in overdue_names:
                yield from self._decide(line, must_decide=True)
        for feed in overdue_feeds:
            yield from self._release(feed, now)

    def _hold(self, line: CapturedLine, packet: MoldPacket) -> Iterator[Item]:
        """Hold a packet of a line that has no feed, and now and then try to decide the line.

        If the packet cannot be ITCH, it is left out, together with all that the line holds.
        """
        could_be_itch = line.add_evidence(packet.batch)
        if not could_be_itch:
            self._leave_out_as_foreign(line, [packet, *line.held])
            return
        line.held.append(packet)
        if packet.batch.messages and line.undecided_since is None:
            line.undecided_since = packet.batch.time or 0
            self._undecided_lines[line] = None
        count = len(line.held)
        if line.undecided_since is None:
            if count > 2:  # All are heartbeats. The first and the last say all that the others do.
                middle = line.held.pop(1)
                self._ledger.frames.leave_out(NO_ITCH_ON_LINE, middle.frames)
            return
        is_power_of_two = count.bit_count() == 1  # Trying at every packet would be quadratic.
        if count <= MATCHES_TO_TRUST or is_power_of_two:
            yield from self._decide(line, must_decide=count >= HELD_PACKETS_MAX)

    def _leave_out_as_foreign(self, line: CapturedLine, packets: list[MoldPacket]) -> None:
        """Count a line's packets as not ITCH 5.0, and empty the line. It may still prove itself."""
        messages = [message for packet in packets for message in packet.batch.messages]
        place = ""
        if messages and not line.foreign_messages:  # A line is named only once.
            place = f"{other_itch_version(messages)} at {show_address(line.flow.server)}".strip()
        line.foreign_messages += len(messages)
        line.held = []
        line.undecided_since = None
        self._undecided_lines.pop(line, None)
        self._ledger.frames.leave_out(NO_ITCH_ON_LINE, sum(packet.frames for packet in packets))
        self._ledger.messages.leave_out(FOREIGN_MESSAGES, len(messages), place)

    def _decide(self, line: CapturedLine, *, must_decide: bool) -> Iterator[Item]:
        """Give a line to the feed that it matches best, or to a new feed, or leave it out.

        Unless `must_decide` is set, nothing happens while the evidence is unclear.
        """
        if not line.held:
            return
        is_itch = line.is_itch(must_decide=must_decide)
        if is_itch is None:
            return
        if not is_itch or line.undecided_since is None:
            self._leave_out_as_foreign(line, line.held)
            return
        batches = [
            packet.batch for packet in line.held if packet.batch.messages and packet.batch.sequence
        ]
        best_feed = None
        best_match = FeedMatch.NONE
        is_any_unclear = False
        for feed in reversed(self._feeds_by_name.setdefault(_feed_name(line.flow), [])):
            match = _match_feed(feed, batches, must_decide)
            if match is None:
                is_any_unclear = True
            elif match > best_match:  # So the newest feed wins a tie.
                best_feed = feed
                best_match = match
        if best_feed:
            self._count_conflicts_and_note_primary(line, best_feed, batches)
        elif is_any_unclear:
            return
        yield from self._assign(line, best_feed)

    def _count_conflicts_and_note_primary(
        self, line: CapturedLine, feed: FeedMerger, batches: list[Batch]
    ) -> None:
        """Count a joining line's messages that differ from the feed's, and note the feed's A line.

        A later feed on this line's address is then known to come from the same server.
        """
        different = sum(feed.history.compare(batch).different for batch in batches)
        if different:  # The feed is about to count them as duplicates.
            self._ledger.messages.leave_out(DUPLICATES, -different)
            self._ledger.messages.leave_out(CONFLICTING, different, show_address(line.flow.server))
        if len(self._primaries) < LINES_MAX:
            self._primaries.setdefault(line.flow.server, feed.flow.primary or feed.flow.server)

    def _assign(self, line: CapturedLine, feed: FeedMerger | None) -> Iterator[Item]:
        """Attach a line to `feed`, or to a new feed if that is None, and merge its packets.

        If the line has come from another feed, that feed's gaps are given up first.
        """
        packets = line.held
        former_feed = line.former_feed
        line.held = []
        line.former_feed = None
        line.undecided_since = None
        line.lowest_number = 0
        del self._undecided_lines[line]
        if former_feed and feed is not former_feed:
            yield from self._release(former_feed, now=None)
            packets = self._reclaim_repeated_opening(line, packets[0]) + packets
        if not feed:
            feeds = self._feeds_by_name[_feed_name(line.flow)]
            number = feeds[-1].flow.number + 1 if feeds else 1
            primary = self._primaries.get(line.flow.server)
            feed = FeedMerger(line.flow._replace(number=number, primary=primary))
            feeds.append(feed)
            if len(feeds) > FEEDS_PER_NAME_MAX:
                yield from self._release(feeds.pop(0), now=None)
            if former_feed:
                text = f"{feed.flow} numbers its messages afresh, so it is read as a new session"
                yield CaptureNotice("restart", text, feed.flow)
        line.feed = feed
        line.repeated_opening = []
        for packet in packets:
            yield from self._merge(line, packet)

    def _reclaim_repeated_opening(
        self, line: CapturedLine, first_held: MoldPacket
    ) -> list[MoldPacket]:
        """Return the packets that looked like duplicates, but were a new session's first.

        They are taken out of the count of duplicates again.
        """
        packets = line.repeated_opening
        if not packets or packets[-1].numbers.stop > first_held.numbers.start:
            packets = []
        message_count = sum(len(packet.batch.messages) for packet in packets)
        self._ledger.messages.leave_out(DUPLICATES, -message_count)
        return packets

    def _merge(self, line: CapturedLine, packet: MoldPacket) -> Iterator[Item]:
        """Give a packet to its line's feed, and yield what is then in order."""
        feed = line.feed
        assert feed
        self._ledger.frames.used += packet.frames
        batch = packet.batch._replace(flow=feed.flow)
        if not batch.sequence:  # With no numbers, there is nothing to put in order.
            if batch.messages:
                yield batch
            return
        if batch.messages:
            was_repeating = line.repeated_opening is not None
            line.track(packet)
            if line.repeated_opening is not None and not was_repeating:
                self.routing_changes += 1  # The fast path would drop the repeats unrecorded.
            feed.add(batch)
        feed.expect(packet.numbers)
        yield from self._release(feed, batch.time or 0, gives_up_gaps=False)

    def _release(
        self, feed: FeedMerger, now: int | None, *, gives_up_gaps: bool = True
    ) -> Iterator[Item]:
        """Yield a feed's messages that are now in order, and a notice for each gap given up.

        Overdue gaps are given up if `gives_up_gaps` allows, and with `now=None` every gap is. This
        also counts the feed's duplicates, and notes whether the feed still waits on a gap.
        """
        yield from feed.release(now, gives_up_gaps=gives_up_gaps)
        self._ledger.messages.leave_out(DUPLICATES, feed.duplicates)
        feed.duplicates = 0
        if feed.is_holding:
            self._feeds_with_gaps[feed] = None
        else:
            self._feeds_with_gaps.pop(feed, None)


def _match_feed(feed: FeedMerger, batches: list[Batch], must_decide: bool) -> FeedMatch | None:
    """Return how well a line's batches match a feed, or None if that is unclear and can wait."""
    if not batches:
        return FeedMatch.NEARBY
    same, different = feed.compare(batches)
    margin = same - different
    if abs(margin) >= MATCHES_TO_TRUST or (margin and must_decide):
        return FeedMatch.SAME_CONTENT if margin > 0 else FeedMatch.NONE
    if not must_decide:
        return None
    # A line that takes over may have lost some messages, but hardly more than both have carried.
    feed_size = feed.known_numbers.stop - feed.known_numbers.start
    line_size = sum(len(batch.messages) for batch in batches)
    return feed.match_by_numbers(batches, distance_max=feed_size + line_size)
