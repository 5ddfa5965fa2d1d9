"""Picks one ITCH feed out of a capture, and gives each of its messages once and in order.

A capture may hold the feed several times over: on MoldUDP64, on connections that reconnect or fail
over, and as a GLIMPSE snapshot. It may hold other feeds too. Each connection or MoldUDP64 feed is
called a source. A new source is held back until it proves to be one of three things: another copy
of the session being followed, that session's successor, or another feed, which is left out.
"""

from collections.abc import Iterable, Iterator

from ..protocols import ITCH50
from .detect import captured_protocol
from .feed_sources import PendingSource, SourceKey, key_of
from .followed_session import FollowedSession
from .items import CLIENT_GAP, Batch, CaptureError, CaptureFlow, CaptureNotice, Item
from .ledger import DUPLICATES, CaptureLedger
from .merger import REPAIR_TIMEOUT

SNAPSHOT_TIMEOUT = 60 * 10**9  # How long a snapshot may be silent and still be waited for
SNAPSHOT_MESSAGES_MAX = 2_000_000  # Of the live feed, held while a snapshot may be arriving
LATE_JOIN_TIMEOUT = 2 * REPAIR_TIMEOUT  # How long a feed that lacks its start waits for it
PENDING_SOURCES_MAX = 256
REJECTED_SOURCES_MAX = 4096

OTHER_FEEDS = "ITCH messages of other feeds, which --port or --address would choose"
OTHER_READERS = "ITCH messages on other connections to the same server, which could not be lined up"
IN_SNAPSHOT = "ITCH messages that the GLIMPSE snapshot already holds"
NOT_ITCH = "OUCH messages, which are no part of the feed"


class NoFeedError(CaptureError):
    """The capture is readable, but has no ITCH in it."""


def single_feed(items: Iterable[Item], ledger: CaptureLedger | None = None) -> Iterator[Item]:
    """Yield the first ITCH feed among `items`, through snapshots, failovers and restarts."""
    selector = FeedSelector(ledger or CaptureLedger())
    for item in items:
        yield from selector.add(item)
    yield from selector.finish()


def is_continuous(batch: Batch) -> bool:
    """Return whether a message missing before this batch would have been noticed."""
    return batch.sequence is not None or batch.flow.transport == "tcp"


class FeedSelector:
    """Decides which sources belong to the feed. Its methods yield the feed's items, in order."""

    def __init__(self, ledger: CaptureLedger) -> None:
        self._tally = ledger.messages
        self._session: FollowedSession | None = None
        self._pending: dict[SourceKey, PendingSource] = {}
        self._rejected: dict[SourceKey, None] = {}  # Sources of other feeds, the oldest first
        self._now = 0  # The capture time of the latest batch

    def add(self, item: Item) -> Iterator[Item]:
        """Take the capture's next item, and yield any of the feed's items that are now in order."""
        if isinstance(item, CaptureNotice):
            yield from self._add_notice(item)
        elif not item.has_application_messages:
            return
        elif captured_protocol(item.protocol).is_order_entry:
            self._tally.leave_out_used(NOT_ITCH, len(item.messages))
            self._pending.pop(key_of(item.flow, is_numbered=False), None)
        elif item.protocol == ITCH50.name and item.messages:
            self._now = item.time or self._now
            yield from self._add_batch(item)
            if self._pending or (self._session and self._session.merger.is_holding):
                yield from self._decide_pending(is_end_of_capture=False)

    def finish(self) -> Iterator[Item]:
        """Yield all that is still held, at the end of the capture."""
        yield from self._decide_pending(is_end_of_capture=True)
        session = self._session
        if not session:
            raise NoFeedError("it holds no ITCH 5.0 feed")
        yield from session.flush()
        # If the leading connection lost bytes at its very end, the notices of that are pending.
        if session.leading_source:
            key = session.leading_source.unnumbered()
            if key in self._pending:
                yield from self._pending[key].items

    def _add_notice(self, notice: CaptureNotice) -> Iterator[Item]:
        """Pass on a notice if it concerns the feed, or hold it with its undecided source.

        A gap with known numbers goes to the merger, which reports it if no source fills it. "late"
        and "restart" notices are dropped, since this class judges order and restarts for itself.
        """
        if not notice.flow:  # It is about a file as a whole.
            yield notice
            return
        if notice.kind == "closed":
            self._note_closed(notice, notice.flow)
            return
        if notice.kind in ("late", "restart") or notice.numbers == CLIENT_GAP:
            return
        session = self._session
        key = key_of(notice.flow, is_numbered=notice.numbers is not None)
        if not (session and key in session.sources):
            self._hold(key, notice)
        elif notice.numbers:  # Another source may yet fill this gap.
            session.merger.expect(notice.numbers)
        else:
            yield notice

    def _note_closed(self, notice: CaptureNotice, flow: CaptureFlow) -> None:
        """Record that a connection has closed, if it is the leading source or a pending one."""
        session = self._session
        key = key_of(flow, is_numbered=True)
        if session and session.leading_source and session.leading_source.numbered() == key:
            session.leading_source_has_closed = True
        elif key in self._pending:
            self._pending[key].add(notice)

    def _add_batch(self, batch: Batch) -> Iterator[Item]:
        """Merge a batch into the session if its source belongs there, or else hold it."""
        session = self._session
        key = key_of(batch.flow, is_numbered=bool(batch.sequence))
        if session and key in session.sources:
            if not (batch.sequence and session.merger.contradicts(batch)):
                yield from self._merge(session, key, batch)
                return
            # The source has begun another session, so what looked like repeats was its opening.
            for repeated in session.sources.pop(key).batches:
                self._hold(key, repeated)
        self._hold(key, batch)
        if session and session.could_be_snapshot and not key.is_numbered and key in self._pending:
            is_only_source_after_a_gap = list(session.sources) == [key.numbered()]
            if is_only_source_after_a_gap:  # A snapshot with a gap still ends with its number.
                yield from session.flush()
                yield from self._accept(session, self._pending[key])

    def _merge(self, session: FollowedSession, key: SourceKey, batch: Batch) -> Iterator[Item]:
        """Add a batch to the session, and flush the session if it is a snapshot that has ended."""
        yield from session.add(key, batch)
        if session.live_feed_number is not None:
            yield from session.flush()

    def _hold(self, key: SourceKey, item: Item) -> None:
        """Keep an item with its pending source, or count it as left out if that is ruled out."""
        if item.flow and self._is_covered_by_own_copy(item.flow):
            if isinstance(item, Batch):
                self._tally.leave_out_used(DUPLICATES, len(item.messages))
        elif key in self._rejected:
            if isinstance(item, Batch):
                self._tally.leave_out_used(OTHER_FEEDS, len(item.messages), str(item.flow))
        else:
            if key not in self._pending:
                self._pending[key] = PendingSource(key)
            self._pending[key].add(item)

    def _is_covered_by_own_copy(self, flow: CaptureFlow) -> bool:
        """Return whether we are following our recorder's own complete copy of a flow's session."""
        if not self._session:
            return False
        followed = self._session.flow
        return followed.is_own_copy and not flow.is_own_copy and followed.session == flow.session

    def _decide_pending(self, *, is_end_of_capture: bool) -> Iterator[Item]:
        """Decide every pending source that can be decided now, then give up any overdue gap."""
        is_crowded = len(self._pending) > PENDING_SOURCES_MAX
        if is_crowded:
            self._pending = {key: source for key, source in self._pending.items() if source.batches}
        must_decide = is_end_of_capture or is_crowded
        while sources := [source for source in self._pending.values() if source.batches]:
            count_before = len(self._pending)
            session = self._session
            if not session:
                yield from self._choose_first_source(sources, must_decide)
            elif session.live_feed_number is not None:
                yield from self._choose_live_feed(session, sources, must_decide)
            elif must_decide or not self._is_awaiting_end_of_snapshot(session, sources):
                yield from self._decide_each(session, sources, must_decide)
            if len(self._pending) == count_before:
                break
        if self._session:
            yield from self._session.release(self._now)

    def _is_awaiting_end_of_snapshot(
        self, session: FollowedSession, sources: list[PendingSource]
    ) -> bool:
        """Return whether the session may be an unfinished snapshot, which the sources wait for."""
        return (
            session.could_be_snapshot
            and not session.leading_source_has_closed
            and abs(self._now - session.last_new_message_at) < SNAPSHOT_TIMEOUT
            and sum(source.message_count for source in sources) < SNAPSHOT_MESSAGES_MAX
        )

    def _choose_first_source(
        self, sources: list[PendingSource], must_decide: bool
    ) -> Iterator[Item]:
        """Start following the capture's first source, or another that has the start it lacks.

        A feed that was joined late waits a little for a snapshot, or for a replay from message 1.
        """
        first = sources[0]
        if first.first_number == 1:
            yield from self._start_session(first)
        elif suppliers := [source for source in sources if source.could_supply_start_of(first)]:
            yield from self._start_session(suppliers[0])
        elif must_decide or first.is_overdue(self._now, LATE_JOIN_TIMEOUT):
            yield from self._start_session(first)

    def _choose_live_feed(
        self, snapshot: FollowedSession, sources: list[PendingSource], must_decide: bool
    ) -> Iterator[Item]:
        """After a snapshot, follow the source nearest to the number in its End of Snapshot.

        If any source is a second snapshot, this call only rejects that one.
        """
        number = snapshot.live_feed_number or 0
        for source in sources:
            is_from_snapshot_server = source.flow.server in snapshot.servers
            if source.is_snapshot or (source.first_number == 1 and is_from_snapshot_server):
                self._reject(source)  # It is a second snapshot.
                return
        numbered = [source for source in sources if source.first_number]
        best = min(numbered or sources, key=lambda source: source.distance_from(number))
        is_exact = bool(numbered) and best.distance_from(number) == 0
        if not (is_exact or must_decide or sources[0].is_overdue(self._now)):
            return
        if numbered and number:
            yield from self._start_session(best, number)
        else:
            yield CaptureNotice("gap", "the feed after the snapshot may skip or repeat", best.flow)
            yield from self._start_session(best)

    def _decide_each(
        self, session: FollowedSession, sources: list[PendingSource], must_decide: bool
    ) -> Iterator[Item]:
        """Decide the sources in turn, until one of them replaces the session or ends a snapshot."""
        # A gap must not be given up while a pending source may be able to fill it.
        must_decide = must_decide or session.merger.is_overdue(self._now)
        for source in sources:
            yield from self._decide(session, source, must_decide)
            if self._session is not session or session.live_feed_number is not None:
                break

    def _decide(
        self, session: FollowedSession, source: PendingSource, must_decide: bool
    ) -> Iterator[Item]:
        """Accept a source into the session, make it the session's successor, or leave it out.

        A source stays pending if it does not clearly carry the session and can still wait.
        """
        must_decide = must_decide or source.is_overdue(self._now)
        if not (must_decide or source.has_doubled_since_last_check()):
            return
        if session.is_carried_by(source, must_decide=must_decide):
            yield from self._accept(session, source)
            return
        if not must_decide:
            return
        if number := session.next_number_by_content(source):
            yield from self._start_session(source, number, DUPLICATES)
        elif notice := _takeover_notice(session, source):
            yield from session.flush()
            has_own_notice = isinstance(source.items[0], CaptureNotice)
            if notice.kind == "restart" or not has_own_notice:
                yield notice
            yield from self._start_session(source)
        elif _is_another_client_of_same_server(session, source):
            # It is not rejected for good, because its later messages may line up.
            del self._pending[source.key]
            self._tally.leave_out_used(OTHER_READERS, source.message_count)
        else:
            self._reject(source)

    def _start_session(
        self,
        source: PendingSource,
        start_number: int | None = None,
        reason_before_start: str = IN_SNAPSHOT,
    ) -> Iterator[Item]:
        """End the current session, and follow `source` as a new one.

        With a `start_number`, earlier messages are left out, for `reason_before_start`.
        """
        if self._session:
            yield from self._session.flush()
        self._session = FollowedSession(source.flow, self._tally, start_number, reason_before_start)
        yield from self._accept(self._session, source)

    def _accept(self, session: FollowedSession, source: PendingSource) -> Iterator[Item]:
        """Make a pending source one of the session's, and pass on all that it has held."""
        del self._pending[source.key]
        session.add_source(source)
        for item in source.items:
            if isinstance(item, CaptureNotice):
                yield from self._add_notice(item)
            else:
                yield from self._merge(session, source.key, item)

    def _reject(self, source: PendingSource) -> None:
        """Leave out a pending source as another feed, with all that it sends from now on."""
        if len(self._rejected) >= REJECTED_SOURCES_MAX:
            oldest = next(iter(self._rejected))
            del self._rejected[oldest]
        del self._pending[source.key]
        self._rejected[source.key] = None
        for batch in source.batches:
            self._hold(source.key, batch)  # For a rejected source, this only counts the batch.


def _is_another_client_of_same_server(session: FollowedSession, source: PendingSource) -> bool:
    """Return whether a source connects to the session's server, under no other session name."""
    flow = source.flow
    return (
        flow.transport == "tcp"
        and flow.server in session.servers
        and flow.session in ("", session.flow.session)
        and not source.is_snapshot
    )


def _takeover_notice(session: FollowedSession, source: PendingSource) -> CaptureNotice | None:
    """Return the notice to give if a source takes over from a session that has fallen silent.

    Return None if the source is not the session's successor.
    """
    if source.is_snapshot:
        return None
    flow = source.flow
    is_same_server = (flow.primary or flow.server) in session.servers
    looks_like_live_feed = not is_same_server and (source.first_number or 0) > 1
    outlasts_session = (source.batches[-1].time or 0) > session.last_new_message_at
    if session.could_be_snapshot and looks_like_live_feed and outlasts_session:
        text = "the snapshot has no End of Snapshot; the live feed follows"
        return CaptureNotice("gap", text, flow)

    leader = session.leading_source
    both_are_numbered = bool(leader and leader.is_numbered and source.first_number)
    both_are_tcp = flow.transport == session.flow.transport == "tcp"
    could_be_failover = both_are_tcp and (
        session.leading_source_has_closed
        or flow.session == session.flow.session
        or not both_are_numbered
    )
    ran_at_the_same_time = session.last_new_message_at > source.began_at
    if ran_at_the_same_time or not (is_same_server or could_be_failover):
        return None
    if not both_are_numbered:
        text = "the feed goes on in a new connection, and may skip or repeat"
        return CaptureNotice("gap", text, flow)
    text = f"a new session begins: {flow}, from message {source.first_number}"
    return CaptureNotice("restart", text, flow)
