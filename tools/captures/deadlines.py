"""A table of deadlines, from which the overdue ones can be taken cheaply."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from typing import TypeVar

from ...engine.times import Time

Key = TypeVar("Key")


class Deadlines(dict[Key, Time]):
    """A deadline for each key, with a heap that finds the overdue keys without a search.

    Add a deadline only with `set`. Remove one as from any dict.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[Time, int, Key]] = []  # It may hold deadlines that were removed.
        self._tie_breakers = count()

    def set(self, key: Key, due: Time) -> None:
        """Give the key a deadline, in place of any that it has."""
        if not self:
            self._heap.clear()
        self[key] = due
        heappush(self._heap, (due, next(self._tie_breakers), key))

    def pop_due(self, time: Time) -> Iterator[tuple[Key, Time]]:
        """Remove and yield each key whose deadline is at or before `time`, with that deadline."""
        while self._heap and self._heap[0][0] <= time:
            due, _, key = heappop(self._heap)
            if self.get(key) == due:
                del self[key]
                yield key, due
