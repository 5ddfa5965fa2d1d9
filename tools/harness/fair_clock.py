"""A clock for judging others, which stands still while this process does."""

import time
from collections.abc import Callable

import trio

GLANCE_SECONDS, STALL_SECONDS = 0.1, 0.25


class FairClock(trio.abc.Clock):
    """On a busy or paused machine, our own stall must not use up the time that we gave them."""

    def __init__(self, wall: Callable[[], float] = time.perf_counter) -> None:
        self._wall, self._seen, self._now = wall, wall(), 0.0

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        seen, self._seen = self._seen, self._wall()
        self._now += min(self._seen - seen, STALL_SECONDS)
        return self._now

    def deadline_to_sleep_time(self, deadline: float) -> float:
        return min(deadline - self.current_time(), GLANCE_SECONDS)
