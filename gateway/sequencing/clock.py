"""Market time as a function of wall time. Heartbeats and time-outs never use it."""

from math import ceil, inf

import trio

from ...engine.times import LAST_INSTANT, SECOND, Time


class MarketClock:
    """A clock that shows market time, and runs at `speed` market seconds per wall second."""

    def __init__(self, start: Time, speed: float) -> None:
        self.set(start, speed)

    def set(self, time: Time, speed: float) -> None:
        """Make the clock show `time` now, and run at `speed` from here on."""
        self.speed = speed
        self._time = time
        self._wall = trio.current_time()  # When the clock showed `_time`

    def now(self) -> Time:
        """Return the market time that the clock shows. It stops at midnight."""
        elapsed = (trio.current_time() - self._wall) * self.speed
        return min(self._time + ceil(elapsed * SECOND), LAST_INSTANT)

    def wall_time(self, time: Time) -> float:
        """Return the time on Trio's clock at which this one shows `time`, or `inf` if never."""
        if time <= self._time:
            return self._wall
        if not self.speed or time > LAST_INSTANT:
            return inf
        # A microsecond late, so that float rounding never wakes anyone too early.
        return self._wall + (time - self._time) / SECOND / self.speed + 1e-6
