"""A time by which each stock must have done something."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count

from ...engine.times import Time


class Deadlines(dict[object, Time]):
    """Finds the overdue stocks without looking at the rest. Add one with `set` only."""

    def __init__(self) -> None:
        self._heap: list[tuple[Time, int, object]] = []  # It may hold deadlines that were removed.
        self._numbers = count()

    def set(self, stock: object, due: Time) -> None:
        if not self:
            self._heap.clear()
        self[stock] = due
        heappush(self._heap, (due, next(self._numbers), stock))

    def pop_due(self, time: Time) -> Iterator[tuple[object, Time]]:
        """Remove and yield each stock whose deadline is at or before that time."""
        while self._heap and self._heap[0][0] <= time:
            due, _, stock = heappop(self._heap)
            if self.get(stock) == due:
                del self[stock]
                yield stock, due
