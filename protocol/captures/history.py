"""Remembers a feed's messages by sequence number, to tell a duplicate from another feed's message.

Memory is bounded: only a session's earliest messages and its most recent ones are kept.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..soup.packets import LENGTH_BYTES, split
from .items import Batch
from .records import TIMESTAMP

EARLIEST_MESSAGES = 5_000  # These are never dropped, so that a restart from 1 is noticed.
RECENT_MESSAGES = 10_000  # At least this many are kept.


class StoredRun(Protocol):
    """Consecutive MoldUDP64 packets, as `traffic/packet_run.py` gathers them."""

    first_number: int
    next_number: int

    def packet_with(self, number: int) -> tuple[int, bytes, bytes]:
        """Return the first number, the record and the blocks of the packet that has a number."""


class Comparison(NamedTuple):
    """How many messages equal the remembered one of the same number, and how many differ from it.

    A message whose number is not remembered counts as neither.
    """

    same: int
    different: int


class MessageIndex:
    """Batches and runs of messages, by sequence number."""

    def __init__(self) -> None:
        self.batches: dict[int, Sequence[bytes]] = {}  # By first number
        self._runs: list[StoredRun] = []  # In rising order
        self._run_starts: list[int] = []

    def add_run(self, run: StoredRun) -> None:
        self._runs.append(run)
        self._run_starts.append(run.first_number)

    def run_with(self, number: int) -> StoredRun | None:
        """Return the run that has this sequence number, if there is one."""
        index = bisect_right(self._run_starts, number) - 1
        if index >= 0 and number < self._runs[index].next_number:
            return self._runs[index]
        return None


class MessageHistory:
    """The earliest and the most recent messages of one feed."""

    def __init__(self) -> None:
        # Messages go into `_newest`. When that is full it replaces `_previous`, which is dropped.
        self._earliest = MessageIndex()
        self._newest = self._earliest
        self._previous = MessageIndex()
        self._room = EARLIEST_MESSAGES  # Messages that `_newest` may still take
        self._longest_batch = 1
        # The lowest and the highest number that begins a batch or a packet, each with its timestamp
        self._lowest: tuple[int, bytes] | None = None
        self._highest: tuple[int, bytes] | None = None

    def add_batch(self, batch: Batch) -> None:
        """Remember a batch's messages."""
        first_number = batch.numbers.start
        self._make_room(len(batch.messages))
        self._newest.batches[first_number] = batch.messages
        self._longest_batch = max(self._longest_batch, len(batch.messages))
        self._note_time(first_number, batch.messages[0])

    def add_run(self, run: StoredRun) -> None:
        """Remember a run of packets, whose numbers are above those of every earlier run."""
        self._make_room(run.next_number - run.first_number)
        self._newest.add_run(run)
        if self._lowest is None or run.first_number <= self._lowest[0]:
            self._note_packet_time(run, run.first_number)
        self._note_packet_time(run, run.next_number - 1)

    def _note_packet_time(self, run: StoredRun, number: int) -> None:
        first_number, _, blocks = run.packet_with(number)
        self._note_time(first_number, blocks[LENGTH_BYTES:])

    def _make_room(self, message_count: int) -> None:
        """Start a new index if the newest is full. Only the last two and the earliest are kept."""
        if self._room <= 0:
            self._previous = self._newest
            self._newest = MessageIndex()
            self._room = RECENT_MESSAGES
        self._room -= message_count

    def _note_time(self, number: int, message: bytes) -> None:
        """Keep a message's timestamp if its number is the lowest or the highest so far."""
        if self._lowest is None or number <= self._lowest[0]:
            self._lowest = number, message[TIMESTAMP]
        if self._highest is None or number >= self._highest[0]:
            self._highest = number, message[TIMESTAMP]

    def recent_run(self, number: int) -> StoredRun | None:
        """Return the recent run that has this sequence number, if there is one."""
        return self._newest.run_with(number) or self._previous.run_with(number)

    def recent_packet(self, first_number: int) -> bytes | None:
        """Return the blocks of the packet in a recent run that begins at exactly this number."""
        if run := self.recent_run(first_number):
            found_number, _, blocks = run.packet_with(first_number)
            if found_number == first_number:
                return blocks
        return None

    def _messages_from(self, number: int, look_back: int) -> Sequence[bytes]:
        """Return any remembered messages from `number` to the end of their packet or batch.

        A batch is sought at `look_back` first numbers, counting down from `number` itself.
        """
        if run := self.recent_run(number) or self._earliest.run_with(number):
            first_number, _, blocks = run.packet_with(number)
            messages, _ = split(blocks)
            return messages[number - first_number :]
        newest = self._newest.batches
        previous = self._previous.batches
        earliest = self._earliest.batches
        for first in range(number, number - look_back, -1):
            batch = newest.get(first) or previous.get(first) or earliest.get(first)
            if batch and len(batch) > number - first:
                return batch[number - first :]
        return ()

    def compare(self, batch: Batch) -> Comparison:
        """Compare each message of a batch with the remembered message of the same number."""
        messages = list(batch.messages)
        first_number = batch.numbers.start
        same = different = index = 0
        look_back = self._longest_batch
        while index < len(messages):
            remembered = self._messages_from(first_number + index, look_back)
            count = min(len(remembered), len(messages) - index)
            if count:
                equal = sum(map(bytes.__eq__, remembered, messages[index : index + count]))
                same += equal
                different += count - equal
                index += count
                look_back = self._longest_batch
            else:
                index += 1
                look_back = 1  # No batch holds the number before, so one must begin right here.
        return Comparison(same, different)

    def is_in_time_order(self, batch: Batch) -> bool:
        """Return whether a batch's first timestamp suits its sequence number in this feed.

        ITCH's timestamps never fall as its numbers rise. The batch is checked against the feed's
        lowest and highest numbers, so this works even where no message is remembered.
        """
        if self._lowest is None or self._highest is None:
            return True
        timestamp = batch.messages[0][TIMESTAMP]
        for known_number, known_timestamp in (self._lowest, self._highest):
            if batch.numbers.start > known_number:
                if timestamp < known_timestamp:
                    return False
            elif timestamp > known_timestamp:
                return False
        return True
