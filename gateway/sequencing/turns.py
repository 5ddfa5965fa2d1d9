"""Everything shares one thread. These keep any one client from holding it for long."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time

import trio

from .real_time import perf_counter

TURN_SECONDS = 0.008  # Of CPU time, so that a busy machine does not shorten it
REST_PER_WORK = 19  # So all who share a `Pacer` get at most a twentieth of the time.
REST_SECONDS_MAX = 5.0


class Turn:
    """One client's spell of work."""

    __slots__ = ("_earliest", "_ends", "_seconds")

    def __init__(self, seconds: float = TURN_SECONDS) -> None:
        self._seconds = seconds
        self._begin()

    def _begin(self) -> None:
        self._earliest, self._ends = perf_counter() + self._seconds, thread_time() + self._seconds

    def is_over(self) -> bool:
        """CPU time is slow to read, and cannot pass faster than wall time."""
        return perf_counter() > self._earliest and thread_time() > self._ends

    async def give_way(self) -> None:
        """Lets the others run, and begins the next spell. It cannot be cancelled."""
        await trio.lowlevel.cancel_shielded_checkpoint()
        self._begin()


class Pacer:
    """For work that is cheap to ask for, but grows with the market: each piece earns a rest."""

    def __init__(self, free_seconds: float = 0.0) -> None:
        self._free_seconds = free_seconds  # Work as brief as this earns none.
        self._queue = trio.StrictFIFOLock()
        self._rests_until = 0.0

    async def wait(self) -> None:
        """The work must follow at once."""
        if self._queue.locked() or trio.current_time() < self._rests_until:
            async with self._queue:
                await trio.sleep_until(self._rests_until)

    @contextmanager
    def working(self) -> Iterator[None]:
        began = thread_time()
        try:
            yield
        finally:
            rest = (thread_time() - began - self._free_seconds) * REST_PER_WORK
            self._rests_until = trio.current_time() + min(rest, REST_SECONDS_MAX)
