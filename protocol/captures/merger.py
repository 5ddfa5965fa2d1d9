"""Puts one numbered feed in order, from all the lines or connections that carry it."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count

from .history import MessageHistory
from .items import Batch, CaptureFlow, CaptureNotice, Item

HELD_MESSAGES_MAX = 100_000  # Waiting for a gap to be filled. With more, the gap counts as lost.
GAPS_KEPT_MAX = 100
# Timeouts are in nanoseconds of capture time.
REPAIR_TIMEOUT = 5 * 10**9  # How long a gap may wait to be filled
START_TIMEOUT = 10**8  # How long the first messages wait, in case a slower line has earlier ones
MATCHES_TO_TRUST = 8  # The number of equal messages that shows two sources to carry one feed


class FeedMatch(IntEnum):
    """How strong the evidence is that some messages belong to a feed, from weakest to strongest."""

    NONE = 0
    NEARBY = 1  # Their sequence numbers are near the feed's, and their timestamps fit.
    ADJOINING = 2  # They continue the feed, lead up to its start, or fill one of its gaps.
    SAME_CONTENT = 3  # They equal the feed's messages of the same numbers.


class FeedMerger:
    """Takes one feed's batches in any order, and releases each message once and in order.

    A batch that follows a gap is held until the gap is filled or is given up as lost.
    """

    def __init__(self, flow: CaptureFlow, next_number: int | None = None) -> None:
        self.flow = flow
        self.history = MessageHistory()
        self.next_number = next_number  # The next to be released; None until the feed has begun
        self.known_numbers = range(0)  # The sequence numbers that are known to exist
        self.highest_came_at = 0  # The capture time of the highest-numbered message
        self.duplicates = 0  # The caller moves this count to the ledger, and resets it.
        self._lost_gaps: list[range] = []  # The latest ones, in case a repair comes after all
        self._held: list[tuple[int, int, Batch]] = []  # A heap, by first number and then arrival
        self._held_messages = 0
        self._arrivals = count()
        self._released_at = 0  # The capture time of the last message that was released

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def expect(self, numbers: range) -> None:
        """Note that these sequence numbers exist, as a heartbeat or a truncated packet may show."""
        known = self.known_numbers if self.known_numbers.stop else numbers
        start = known.start
        if self.next_number is None:  # Once the feed has begun, an earlier number is not a loss.
            start = min(start, numbers.start)
        self.known_numbers = range(start, max(known.stop, numbers.stop))

    def add(self, batch: Batch) -> None:
        """Hold a batch for `release`, and remember its messages unless they are all duplicates."""
        numbers = batch.numbers
        if numbers.stop > self.known_numbers.stop:
            self.highest_came_at = batch.last_time()
        self.expect(numbers)
        if numbers.stop > (self.next_number or 0) or self.lacks(numbers.start):
            self.history.add_batch(batch)
        heappush(self._held, (numbers.start, next(self._arrivals), batch))
        self._held_messages += len(numbers)

    def note_delivered(self, numbers: range, time: int) -> None:
        """Move past messages that the fast path delivered itself, while nothing was held."""
        self.expect(numbers)
        self.next_number = numbers.stop
        self._released_at = time
        self.highest_came_at = time

    def lacks(self, number: int) -> bool:
        """Return whether this message is known to exist, but has not been released."""
        if (self.next_number or self.known_numbers.start) <= number < self.known_numbers.stop:
            return True
        return any(number in gap for gap in self._lost_gaps)

    def is_overdue(self, now: int, *, extends_start_timeout: bool = False) -> bool:
        """Return whether it is time to give up the gap in front of the first held batch.

        At the start of a feed the wait is short, unless `extends_start_timeout` is set.
        """
        if not self._held:
            return False
        first, _, batch = self._held[0]
        if first <= (self.next_number or 1):
            return False
        is_at_start = self.next_number is None and first == self.known_numbers.start
        timeout = START_TIMEOUT if is_at_start and not extends_start_timeout else REPAIR_TIMEOUT
        waited = abs(now - max(batch.time or 0, self._released_at))
        return waited > timeout or self._held_messages > HELD_MESSAGES_MAX

    def release(self, now: int | None, *, gives_up_gaps: bool = True) -> Iterator[Item]:
        """Yield the held messages that are next in order, with a notice for each gap given up.

        A gap is given up when it is overdue, if `gives_up_gaps` allows. With `now=None`, every gap
        is given up. Messages that fill a gap after it was given up follow a "late" notice.
        """
        while self._held:
            first, _, batch = self._held[0]
            if first > (self.next_number or 1):
                if now is not None and not (gives_up_gaps and self.is_overdue(now)):
                    return
                yield from self._give_up_gap_before(first)
            heappop(self._held)
            size = len(batch.messages)
            self._held_messages -= size
            passed = min(max(0, (self.next_number or first) - first), size)
            if passed:
                yield from self._release_late_repairs(batch, passed)
            if passed < size:
                self.next_number = batch.numbers.stop
                self._released_at = batch.last_time()
                yield batch.part(passed)
        if now is None:
            yield from self._give_up_gap_before(self.known_numbers.stop)

    def _release_late_repairs(self, batch: Batch, passed: int) -> Iterator[Item]:
        """Yield, as late, any of a batch's first `passed` messages that fill a lost gap.

        The feed has already gone past all of their numbers, so the others count as duplicates.
        """
        first = batch.numbers.start
        self.duplicates += passed
        for gap in [gap for gap in self._lost_gaps if gap.stop > first]:
            start = max(gap.start, first)
            end = min(gap.stop, first + passed)
            if start < end:
                self._lost_gaps.remove(gap)
                if gap.start < start:
                    self._lost_gaps.append(range(gap.start, start))
                if end < gap.stop:
                    self._lost_gaps.append(range(end, gap.stop))
                self.duplicates -= end - start
                text = f"messages {start} to {end - 1} came too late to be in order"
                yield CaptureNotice("late", text, self.flow)
                yield batch.part(start - first, end - first)
        del self._lost_gaps[:-GAPS_KEPT_MAX]

    def _give_up_gap_before(self, end: int) -> Iterator[CaptureNotice]:
        """Skip ahead to number `end`, and report the messages known to be lost on the way."""
        start = self.next_number or self.known_numbers.start
        skipped = range(self.next_number or 1, end)
        if skipped:
            self._lost_gaps = [*self._lost_gaps[-GAPS_KEPT_MAX:], skipped]
            self.next_number = end
        if start < end:
            lost = f"{end - start:,} messages, {start} to {end - 1}"
            text = f"session {self.flow.session!a} lacks {lost}"
            yield CaptureNotice("gap", text, self.flow, range(start, end))

    def contradicts(self, batch: Batch) -> bool:
        """Return whether a batch reuses this feed's sequence numbers for other messages."""
        if batch.numbers.start >= self.known_numbers.stop:
            return False
        same, different = self.history.compare(batch)
        if different:
            return True
        if same or self.lacks(batch.numbers.start):
            return False
        # Nothing is remembered of these numbers, so only the timestamps can tell.
        return not self.history.is_in_time_order(batch)

    def compare(self, batches: Sequence[Batch]) -> tuple[int, int]:
        """Count the given messages that equal this feed's of the same numbers, and that differ."""
        same = different = 0
        for batch in batches:
            if batch.numbers.start < self.known_numbers.stop:
                comparison = self.history.compare(batch)
                same += comparison.same
                different += comparison.different
        return same, different

    def match_by_numbers(self, batches: Sequence[Batch], distance_max: float) -> FeedMatch:
        """Judge whether batches belong to this feed, when none of their messages can be compared.

        They count as nearby if their sequence numbers are within `distance_max` of the feed's.
        """
        lowest_batch = min(batches, key=lambda batch: batch.numbers.start)
        highest_batch = max(batches, key=lambda batch: batch.numbers.start)
        their_start = lowest_batch.numbers.start
        their_stop = max(batch.numbers.stop for batch in batches)
        ours = self.known_numbers
        if their_start == ours.stop or (their_start >= ours.start and self.lacks(their_start)):
            return FeedMatch.ADJOINING
        if their_start > ours.stop and self.highest_came_at > (batches[0].time or 0):
            return FeedMatch.NONE  # Both are running at once, at different numbers.
        if their_stop < ours.start - distance_max or their_start > ours.stop + distance_max:
            return FeedMatch.NONE
        if not all(map(self.history.is_in_time_order, (lowest_batch, highest_batch))):
            return FeedMatch.NONE
        return FeedMatch.ADJOINING if their_stop == ours.start else FeedMatch.NEARBY
