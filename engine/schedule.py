"""The scheduler, which runs things at a market time.

A procedure that unfolds over time is a script: a generator that yields the time at which it wants
to be resumed, so that it reads from top to bottom like its rule.
"""

from collections.abc import Iterator
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count

from .times import NEVER, Time

Script = Iterator[Time]


class TaskPriority(IntEnum):
    """Which task runs first when several are due at the same instant.

    Among tasks of one priority, the one that was scheduled first runs first.
    """

    DAY = 0  # The day's timeline
    STOCK = 1  # One stock's halt, bands or expiring orders
    FLOW = 2  # Background trading


class Task:
    """A script that the scheduler runs. Once stopped, it is never resumed."""

    __slots__ = ("priority", "script", "stopped")

    def __init__(self, script: Script, priority: TaskPriority = TaskPriority.STOCK) -> None:
        self.script = script
        self.priority = priority
        self.stopped = False

    def stop(self) -> None:
        self.stopped = True


class Scheduler:
    """The tasks that wait for a market time, in a heap by due time, priority and arrival."""

    def __init__(self) -> None:
        self._heap: list[tuple[Time, TaskPriority, int, Task]] = []
        self._arrivals = count()

    def start(self, script: Script, priority: TaskPriority = TaskPriority.STOCK) -> Task:
        """Run the script now, as far as its first wait."""
        task = Task(script, priority)
        self.resume(task)
        return task

    def next_due(self) -> Time:
        """Return when the next task is due, or NEVER. Stopped tasks are dropped on the way."""
        heap = self._heap
        while heap and heap[0][3].stopped:
            heappop(heap)
        return heap[0][0] if heap else NEVER

    def run_due(self, now: Time) -> Iterator[None]:
        """Run every task that is due by `now`, and yield after each so that the caller can pause.

        A long script offers such a pause by yielding `now`.
        """
        while self.next_due() <= now:
            self.resume(heappop(self._heap)[3])
            yield

    def resume(self, task: Task) -> None:
        """Run the task as far as its next wait, and queue it for that time unless it has ended."""
        due = next(task.script, None)
        if due is not None:
            heappush(self._heap, (due, task.priority, next(self._arrivals), task))
