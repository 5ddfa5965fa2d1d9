"""What a numbered feed has said, by which a duplicate is told from another feed's message."""

from collections.abc import Sequence

from .. import itch
from ..message import span
from ..soup.packets import split
from .items import Batch

EARLIEST_MESSAGES = 5_000  # These stay, to catch a restart.
RECENT_MESSAGES = 10_000  # Between this many and twice as many are kept.
TIMESTAMP = span(itch.SystemEvent, "timestamp")

Entry = Sequence[bytes] | bytes  # Messages, or a MoldUDP64 packet's blocks


def _messages(entry: Entry) -> Sequence[bytes]:
    return split(entry)[0] if isinstance(entry, bytes) else entry


class Generation:
    """Entries by their first numbers. They are indexed only if something is looked up."""

    def __init__(self) -> None:
        self._entries: dict[int, Entry] = {}
        self.unindexed: list[tuple[Sequence[int], Sequence[Entry]]] = []

    def get(self, first: int) -> Entry | None:
        if self.unindexed:
            for firsts, entries in self.unindexed:
                self._entries.update(zip(firsts, entries, strict=True))
            self.unindexed.clear()
        return self._entries.get(first)


class History:
    def __init__(self) -> None:
        self.recent = self._earliest = Generation()
        self.older = Generation()
        self._room, self._widest = EARLIEST_MESSAGES, 1
        self._ends: dict[bool, tuple[int, Entry]] = {}  # The lowest entry, and the highest

    def add(self, firsts: Sequence[int], entries: Sequence[Entry], count: int, widest: int) -> None:
        """`count` messages in all, in rising order."""
        if self._room <= 0:
            self.older, self.recent, self._room = self.recent, Generation(), RECENT_MESSAGES
        self.recent.unindexed.append((firsts, entries))
        self._room, self._widest = self._room - count, max(self._widest, widest)
        low, high = firsts[0], firsts[-1]
        if low <= self._ends.get(False, (low,))[0]:
            self._ends[False] = low, entries[0]
        if high >= self._ends.get(True, (high,))[0]:
            self._ends[True] = high, entries[-1]

    def _from(self, number: int, reach: int) -> Sequence[bytes]:
        for first in range(number, number - reach, -1):
            entry = self.recent.get(first) or self.older.get(first) or self._earliest.get(first)
            if entry and len(messages := _messages(entry)) > number - first:
                return messages[number - first :]
        return ()

    def compare(self, batch: Batch) -> tuple[int, int]:
        """How many of its messages are the same here, and how many differ."""
        same = different = index = 0
        messages, reach = list(batch.messages), self._widest
        while index < len(messages):
            known = self._from(batch.numbers.start + index, reach)[: len(messages) - index]
            agreeing = sum(map(bytes.__eq__, known, messages[index : index + len(known)]))
            same, different = same + agreeing, different + len(known) - agreeing
            index, reach = index + (len(known) or 1), self._widest if known else 1
        return same, different

    def is_in_time_order(self, batch: Batch) -> bool:
        """ITCH's timestamps never fall as its numbers rise."""
        number, time = batch.numbers.start, batch.messages[0][TIMESTAMP]
        known = [(first, _messages(entry)[0][TIMESTAMP]) for first, entry in self._ends.values()]
        return all(time >= then if number > first else time <= then for first, then in known)
