"""One numbered feed, put in order from all the lines or connections that carry it."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count

from .history import History
from .items import Batch, CaptureFlow, CaptureNotice, Item

HELD_MESSAGES_MAX = 100_000
GAPS_KEPT_MAX = 100
PATIENCE = 5 * 10**9  # How long a repair may take
OPENING_PATIENCE = 10**8  # A slower line may still bring earlier messages.
VOTES_TO_TRUST = 8


class Fit(IntEnum):
    """The evidence that some messages are of a feed."""

    NONE, NEAR, JOINS, AGREES = range(4)


class Merger:
    def __init__(self, flow: CaptureFlow, following: int | None = None) -> None:
        self.flow, self.history = flow, History()
        self.following = following  # The number that is due next, once it has begun
        self.known = range(0)  # The numbers that are known to exist
        self.heard_at = 0  # When the highest came
        self.duplicates = 0
        self._lacking: list[range] = []  # The latest gaps, in case a repair comes after all
        self._held: list[tuple[int, int, Batch]] = []
        self._held_messages = 0
        self._arrivals = count()
        self._moved_at = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def expect(self, numbers: range) -> None:
        """A heartbeat, or a packet that was cut short, shows that they exist."""
        known = self.known if self.known.stop else numbers
        is_open = self.following is None  # After that, an earlier number is no loss of ours.
        start = min(known.start, numbers.start) if is_open else known.start
        self.known = range(start, max(known.stop, numbers.stop))

    def add(self, batch: Batch) -> None:
        numbers = batch.numbers
        if numbers.stop > self.known.stop:
            self.heard_at = batch.time_at(len(numbers) - 1) or 0
        self.expect(numbers)
        if numbers.stop > (self.following or 0) or self.lacks(numbers.start):
            self.history.add([numbers.start], [batch.messages], len(numbers), len(numbers))
        heappush(self._held, (numbers.start, next(self._arrivals), batch))
        self._held_messages += len(numbers)

    def pass_by(self, numbers: range, time: int) -> None:
        """They came in order while nothing was held, and have been delivered."""
        self.expect(numbers)
        self.following, self._moved_at, self.heard_at = numbers.stop, time, time

    def lacks(self, number: int) -> bool:
        is_awaited = (self.following or self.known.start) <= number < self.known.stop
        return is_awaited or any(number in gap for gap in self._lacking)

    def is_overdue(self, now: int, *, is_patient: bool = False) -> bool:
        """Whether it would now give up what is ahead of the first message that it holds."""
        if not self._held or self._held[0][0] <= (self.following or 1):
            return False
        first, _, batch = self._held[0]
        is_opening = self.following is None and first == self.known.start and not is_patient
        waited = abs(now - max(batch.time or 0, self._moved_at))
        is_late = waited > (OPENING_PATIENCE if is_opening else PATIENCE)
        return is_late or self._held_messages > HELD_MESSAGES_MAX

    def release(self, now: int | None, *, gives_up: bool = True) -> Iterator[Item]:
        """With no `now`, the capture is over. A late batch follows a notice that says so."""
        while self._held:
            first, _, batch = self._held[0]
            if first > (self.following or 1):
                if now is not None and not (gives_up and self.is_overdue(now)):
                    return
                yield from self._gap_until(first)
            heappop(self._held)
            self._held_messages -= len(batch.messages)
            seen = min(max(0, (self.following or first) - first), len(batch.messages))
            if seen:
                yield from self._late(batch, seen)
            if seen < len(batch.messages):
                self.following = batch.numbers.stop
                self._moved_at = batch.time_at(len(batch.messages) - 1) or 0
                yield batch.part(seen)
        if now is None:
            yield from self._gap_until(self.known.stop)

    def _late(self, batch: Batch, seen: int) -> Iterator[Item]:
        first = batch.numbers.start
        self.duplicates += seen
        for gap in [each for each in self._lacking if each.stop > first]:
            start, end = max(gap.start, first), min(gap.stop, first + seen)
            if start < end:
                self._lacking.remove(gap)
                self._lacking += filter(None, (range(gap.start, start), range(end, gap.stop)))
                self.duplicates -= end - start
                text = f"messages {start} to {end - 1} came too late to be in order"
                yield CaptureNotice("late", text, self.flow)
                yield batch.part(start - first, end - first)
        del self._lacking[:-GAPS_KEPT_MAX]

    def _gap_until(self, end: int) -> Iterator[CaptureNotice]:
        start = self.following or self.known.start
        if (self.following or 1) < end:
            self._lacking = [*self._lacking[-GAPS_KEPT_MAX:], range(self.following or 1, end)]
            self.following = end
        if start < end:
            what = f"{end - start:,} messages, {start} to {end - 1}"
            text = f"session {self.flow.session!a} lacks {what}"
            yield CaptureNotice("gap", text, self.flow, range(start, end))

    def denies(self, batch: Batch) -> bool:
        """It has numbers that the feed has passed, but is not what the feed said then."""
        if batch.numbers.start >= self.known.stop:
            return False
        same, different = self.history.compare(batch)
        if same or different or self.lacks(batch.numbers.start):
            return bool(different)
        return not self.history.is_in_time_order(batch)

    def votes_for(self, batches: Sequence[Batch]) -> int:
        """The messages that are the same here, less those that differ."""
        compared = (self.history.compare(b) for b in batches if b.numbers.start < self.known.stop)
        return sum(same - different for same, different in compared)

    def fit_of(self, batches: Sequence[Batch], reach: float) -> Fit:
        """How messages that overlap none of ours fit our numbering, within `reach` of it."""
        first = min(batches, key=lambda batch: batch.numbers.start)
        low, high = first.numbers.start, max(batch.numbers.stop for batch in batches)
        start, stop = self.known.start, self.known.stop
        if low == stop or (low >= start and self.lacks(low)):
            return Fit.JOINS
        if low > stop and self.heard_at > (batches[0].time or 0):  # Both go on, far apart.
            return Fit.NONE
        last = max(batches, key=lambda batch: batch.numbers.start)
        is_near = start - reach <= high and low <= stop + reach
        if not (is_near and all(map(self.history.is_in_time_order, (first, last)))):
            return Fit.NONE
        return Fit.JOINS if high == start else Fit.NEAR
