"""The ITCH session that `feed.py` is following: each message once and in order, from any source."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

from .feed_sources import PendingSource, SourceKey, could_be_snapshot, ends_a_snapshot
from .items import Address, Batch, CaptureFlow, Item
from .ledger import DUPLICATES, END_OF_SNAPSHOT, Tally
from .merger import MATCHES_TO_TRUST, FeedMatch, FeedMerger

REPEATED_MESSAGES_MAX = 50_000
UNNUMBERED_MESSAGES_KEPT = 50_000
SEQUENCE_DIGITS_MAX = 20
TOO_LATE = "ITCH messages that came after later ones"


@dataclass
class RepeatedBatches:
    """A source's latest batches, if they only repeat messages that the session already has.

    They are not counted as duplicates at once, because a server that restarts may open its new
    session with the same messages as the old one.
    """

    batches: list[Batch] = field(default_factory=list)
    message_count: int = 0


class FollowedSession:
    """Merges the sources that carry one session, or one GLIMPSE snapshot.

    If it continues an earlier session or snapshot, it starts at `start_number`. Messages before
    that number are left out, with `reason_before_start` as the reason.
    """

    def __init__(
        self, flow: CaptureFlow, tally: Tally, start_number: int | None, reason_before_start: str
    ) -> None:
        self.flow = flow
        self.merger = FeedMerger(flow, start_number)
        self.sources: dict[SourceKey, RepeatedBatches] = {}
        self.servers: set[Address] = set()
        self.leading_source: SourceKey | None = None  # The last one to bring a new message
        self.leading_source_has_closed = False
        self.last_new_message_at = 0
        self.could_be_snapshot = start_number is None
        # Set by End of Snapshot: the number at which the live feed goes on, or 0 if unreadable
        self.live_feed_number: int | None = None
        self._unnumbered_tail: deque[bytes] = deque(maxlen=UNNUMBERED_MESSAGES_KEPT)
        self._tally = tally
        self._start_number = start_number or 0
        self._reason_before_start = reason_before_start

    def add_source(self, source: PendingSource) -> None:
        """Register a source as one of this session's. Its batches still have to be added."""
        self.sources[source.key] = RepeatedBatches()
        self.servers.add(source.flow.primary or source.flow.server)

    def is_carried_by(self, source: PendingSource, *, must_decide: bool) -> bool:
        """Return whether a source is shown to carry this session.

        That takes MATCHES_TO_TRUST equal messages. With `must_decide`, one is enough, and so is the
        same session name with sequence numbers that fit.
        """
        flow = source.flow
        if not (source.first_number and self.merger.known_numbers.stop) or flow.transport == "file":
            return False
        if flow.transport == "udp" and any(key.transport == "udp" for key in self.sources):
            return False  # `MoldFeeds` has compared their lines, and found them to be two feeds.
        same, different = self.merger.compare(source.batches)
        if different:
            return False
        if same >= MATCHES_TO_TRUST or (same and must_decide):
            return True
        if not must_decide or flow.session != self.flow.session or source.is_snapshot:
            return False
        match = self.merger.match_by_numbers(source.batches, distance_max=inf)
        if source.first_number == 1:  # Unless it adjoins, it may be a server that has restarted.
            return match >= FeedMatch.ADJOINING
        return match >= FeedMatch.NEARBY

    def next_number_by_content(self, source: PendingSource) -> int | None:
        """Line up a numbered source with this session's unnumbered messages, by their content.

        If the source begins by repeating the last of those, return the sequence number of its first
        new message. Otherwise return None.
        """
        tail = self._unnumbered_tail
        messages = [message for batch in source.batches for message in batch.messages]
        if not (tail and source.first_number and tail[-1] in messages):
            return None
        overlap = messages.index(tail[-1]) + 1
        pairs = zip(reversed(tail), reversed(messages[:overlap]), strict=False)
        if all(ours == theirs for ours, theirs in pairs):
            return source.first_number + overlap
        return None

    def add(self, key: SourceKey, batch: Batch) -> Iterator[Item]:
        """Take a batch from one of the session's sources, and yield what is now in order.

        An End of Snapshot is not passed on, but sets `live_feed_number`.
        """
        if self.could_be_snapshot:
            self.could_be_snapshot = could_be_snapshot(batch)
        if ends_a_snapshot(batch):
            self.live_feed_number = _number_in_end_of_snapshot(batch.messages[-1])
            self._tally.leave_out_used(END_OF_SNAPSHOT)
            batch = batch.part(0, -1)
            if not batch.messages:
                return
        repeated = self.sources[key]
        if batch.sequence and batch.numbers.stop <= (self.merger.next_number or 0):
            repeated.batches.append(batch)
            repeated.message_count += len(batch.messages)
            if repeated.message_count > REPEATED_MESSAGES_MAX:
                yield from self._merge_repeated(key)
            return
        if not batch.sequence or batch.numbers.stop > self.merger.known_numbers.stop:
            self.leading_source = key
            self.leading_source_has_closed = False
            self.last_new_message_at = batch.last_time()
        if batch.sequence:
            yield from self._merge_repeated(key)
            yield from self._merge(batch)
        else:
            self._unnumbered_tail.extend(batch.messages)
            yield batch

    def _merge_repeated(self, key: SourceKey) -> Iterator[Item]:
        """Stop holding a source's repeated batches. The merger will count them as duplicates."""
        if batches := self.sources[key].batches:
            self.sources[key] = RepeatedBatches()
            for batch in batches:
                yield from self._merge(batch)

    def _merge(self, batch: Batch) -> Iterator[Item]:
        """Give the merger a batch, less what is before the start, and yield what is in order."""
        before_start = min(self._start_number - batch.numbers.start, len(batch.messages))
        if before_start > 0:
            self._tally.leave_out_used(self._reason_before_start, before_start)
            batch = batch.part(before_start)
        if batch.messages:
            self.merger.add(batch)
        yield from self.release(now=0, gives_up_gaps=False)

    def release(self, now: int | None, *, gives_up_gaps: bool = True) -> Iterator[Item]:
        """Yield the messages that are now in order, and a notice for each gap that is given up.

        Overdue gaps are given up if `gives_up_gaps` allows, and with `now=None` every gap is.
        Duplicates, and messages that come too late to be in order, are counted as left out.
        """
        follows_late_notice = False
        for item in self.merger.release(now, gives_up_gaps=gives_up_gaps):
            if not isinstance(item, Batch):
                follows_late_notice = item.kind == "late"
                if not follows_late_notice:
                    yield item
            elif follows_late_notice:
                self._tally.leave_out_used(TOO_LATE, len(item.messages))
                follows_late_notice = False
            else:
                yield item
        if self.merger.duplicates:
            self._tally.leave_out_used(DUPLICATES, self.merger.duplicates)
            self.merger.duplicates = 0

    def flush(self) -> Iterator[Item]:
        """Yield all that is still held, giving up every gap."""
        for key in self.sources:
            yield from self._merge_repeated(key)
        yield from self.release(now=None)


def _number_in_end_of_snapshot(message: bytes) -> int:
    """Return the live feed's sequence number from an End of Snapshot, or 0 if it is unreadable."""
    digits = message[1:].strip()
    if digits.isdigit() and len(digits) <= SEQUENCE_DIGITS_MAX:
        return int(digits)
    return 0
