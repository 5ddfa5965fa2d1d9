"""A Trio clock for timing other programs, which leaves out the time that this process stalls."""

import time
from collections.abc import Callable

import trio

SLEEP_SECONDS_MAX = 0.1  # Trio wakes at least this often, so a much longer gap is a stall.
STALL_SECONDS = 0.25  # The most that one gap between two readings of the clock can count for


class FairClock(trio.abc.Clock):
    """Follows the wall clock, but counts no more than `STALL_SECONDS` between two readings.

    On a busy or paused machine, our own stall must not use up the time that we gave a program.
    """

    def __init__(self, wall_clock: Callable[[], float] = time.perf_counter) -> None:
        self._wall_clock = wall_clock
        self._last_reading = wall_clock()
        self._now = 0.0

    def start_clock(self) -> None:
        pass

    def current_time(self) -> float:
        reading = self._wall_clock()
        self._now += min(reading - self._last_reading, STALL_SECONDS)
        self._last_reading = reading
        return self._now

    def deadline_to_sleep_time(self, deadline: float) -> float:
        return min(deadline - self.current_time(), SLEEP_SECONDS_MAX)
