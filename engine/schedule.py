"""Things that happen at a market time.

A procedure that unfolds over time is a generator that yields the instant at which it wants to go
on, so that it reads from top to bottom like its rule.
"""

from collections.abc import Iterator
from enum import IntEnum
from heapq import heappop, heappush
from itertools import count

from .times import NEVER, Time

Script = Iterator[Time]


class Turn(IntEnum):
    """Who goes first on the same instant. Within a turn, whoever asked first."""

    DAY = 0
    STOCK = 1
    FLOW = 2


class Task:
    __slots__ = ("script", "stopped", "turn")

    def __init__(self, script: Script, turn: Turn = Turn.STOCK) -> None:
        self.script = script
        self.turn = turn
        self.stopped = False

    def stop(self) -> None:
        self.stopped = True


class Schedule:
    def __init__(self) -> None:
        self._waiting: list[tuple[Time, Turn, int, Task]] = []
        self._arrivals = count()

    def start(self, script: Script, turn: Turn = Turn.STOCK) -> Task:
        """Run the script now, as far as its first wait."""
        task = Task(script, turn)
        self.resume(task)
        return task

    def next_due(self) -> Time:
        waiting = self._waiting
        while waiting and waiting[0][3].stopped:
            heappop(waiting)
        return waiting[0][0] if waiting else NEVER

    def run_due(self, now: Time) -> Iterator[None]:
        """It pauses after each task. A script makes a pause by asking to go on at `now`."""
        while self.next_due() <= now:
            self.resume(heappop(self._waiting)[3])
            yield

    def resume(self, task: Task) -> None:
        due = next(task.script, None)
        if due is not None:
            heappush(self._waiting, (due, task.turn, next(self._arrivals), task))
