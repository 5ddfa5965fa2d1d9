"""Market time as a function of wall time. Heartbeats and time-outs never use it."""

from math import ceil, inf

import trio

from ...engine.times import LAST_INSTANT, SECOND, Time


class MarketClock:
    def __init__(self, start: Time, speed: float) -> None:
        self.set(start, speed)

    def set(self, time: Time, speed: float) -> None:
        self.speed = speed
        self._time, self._wall = time, trio.current_time()

    def now(self) -> Time:
        """The clock stops at midnight."""
        elapsed = (trio.current_time() - self._wall) * self.speed
        return min(self._time + ceil(elapsed * SECOND), LAST_INSTANT)

    def wall_time(self, time: Time) -> float:
        """When the clock will show `time`, on Trio's clock."""
        if time <= self._time:
            return self._wall
        if not self.speed or time > LAST_INSTANT:
            return inf
        # A microsecond late, so that float rounding never wakes anyone too early.
        return self._wall + (time - self._time) / SECOND / self.speed + 1e-6
