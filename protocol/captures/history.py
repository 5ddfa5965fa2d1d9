"""Remembers a feed's messages by sequence number, to tell a duplicate from another feed's message.

Memory is bounded: only a session's earliest messages and its most recent ones are kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .. import itch
from ..message import span
from ..soup.packets import split
from .items import Batch

EARLIEST_MESSAGES = 5_000  # These are never dropped, so that a restart from 1 is noticed.
RECENT_MESSAGES = 10_000  # Between this many and twice as many are kept.
TIMESTAMP = span(itch.SystemEvent, "timestamp")

# Consecutive messages: either a list of them, or a MoldUDP64 packet's message blocks, still unsplit
StoredRun = Sequence[bytes] | bytes


def _messages_in(run: StoredRun) -> Sequence[bytes]:
    return split(run)[0] if isinstance(run, bytes) else run


class Comparison(NamedTuple):
    """How many messages equal the remembered one of the same number, and how many differ from it.

    A message whose number is not remembered counts as neither.
    """

    same: int
    different: int


class RunIndex:
    """Runs of messages, by their first sequence numbers.

    Most captures never look anything up, so new runs are indexed only at the next `get`.
    """

    def __init__(self) -> None:
        self._runs: dict[int, StoredRun] = {}
        self._unindexed: list[tuple[Sequence[int], Sequence[StoredRun]]] = []

    def add(self, first_numbers: Sequence[int], runs: Sequence[StoredRun]) -> None:
        self._unindexed.append((first_numbers, runs))

    def get(self, first_number: int) -> StoredRun | None:
        """Return the run that begins at exactly this sequence number, if there is one."""
        if self._unindexed:
            for first_numbers, runs in self._unindexed:
                self._runs.update(zip(first_numbers, runs, strict=True))
            self._unindexed.clear()
        return self._runs.get(first_number)


class MessageHistory:
    """The earliest and the most recent messages of one feed."""

    def __init__(self) -> None:
        # New runs go into `_newest`. When that is full it replaces `_previous`, which is dropped.
        self._earliest = RunIndex()
        self._newest = self._earliest
        self._previous = RunIndex()
        self._room = EARLIEST_MESSAGES  # Messages that `_newest` may still take
        self._longest_run = 1
        # The runs with the lowest and the highest sequence number, each with that number
        self._lowest: tuple[int, StoredRun] | None = None
        self._highest: tuple[int, StoredRun] | None = None

    def add(
        self,
        first_numbers: Sequence[int],
        runs: Sequence[StoredRun],
        message_count: int,
        longest_run: int,
    ) -> None:
        """Remember runs of messages, given in rising order. No run is longer than `longest_run`.

        When the newest index is full, this forgets the one before it, unless that is the earliest.
        """
        if self._room <= 0:
            self._previous = self._newest
            self._newest = RunIndex()
            self._room = RECENT_MESSAGES
        self._newest.add(first_numbers, runs)
        self._room -= message_count
        self._longest_run = max(self._longest_run, longest_run)
        if self._lowest is None or first_numbers[0] <= self._lowest[0]:
            self._lowest = first_numbers[0], runs[0]
        if self._highest is None or first_numbers[-1] >= self._highest[0]:
            self._highest = first_numbers[-1], runs[-1]

    def recent_run(self, first_number: int) -> StoredRun | None:
        """Return the recent run that begins at exactly this sequence number, if there is one."""
        return self._newest.get(first_number) or self._previous.get(first_number)

    def _messages_from(self, number: int, look_back: int) -> Sequence[bytes]:
        """Return the remembered messages from `number` to the end of their run, or none.

        The run is sought at `look_back` first numbers, counting down from `number` itself.
        """
        for first in range(number, number - look_back, -1):
            run = self._newest.get(first) or self._previous.get(first) or self._earliest.get(first)
            if run:
                messages = _messages_in(run)
                if len(messages) > number - first:
                    return messages[number - first :]
        return ()

    def compare(self, batch: Batch) -> Comparison:
        """Compare each message of a batch with the remembered message of the same number."""
        messages = list(batch.messages)
        first_number = batch.numbers.start
        same = different = index = 0
        look_back = self._longest_run
        while index < len(messages):
            remembered = self._messages_from(first_number + index, look_back)
            count = min(len(remembered), len(messages) - index)
            if count:
                equal = sum(map(bytes.__eq__, remembered, messages[index : index + count]))
                same += equal
                different += count - equal
                index += count
                look_back = self._longest_run
            else:
                index += 1
                look_back = 1  # No run holds the number before, so one must begin right here.
        return Comparison(same, different)

    def is_in_time_order(self, batch: Batch) -> bool:
        """Return whether a batch's first timestamp suits its sequence number in this feed.

        ITCH's timestamps never fall as its numbers rise. The batch is checked against the feed's
        lowest and highest numbers, so this works even where no message is remembered.
        """
        if self._lowest is None or self._highest is None:
            return True
        timestamp = batch.messages[0][TIMESTAMP]
        for known_number, run in (self._lowest, self._highest):
            known_timestamp = _messages_in(run)[0][TIMESTAMP]
            if batch.numbers.start > known_number:
                if timestamp < known_timestamp:
                    return False
            elif timestamp > known_timestamp:
                return False
        return True
