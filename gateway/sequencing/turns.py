"""Limits on how long one client may hold the single thread that everything shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time

import trio

from .real_time import perf_counter

TURN_SECONDS = 0.008  # Of CPU time, so that a busy machine does not shorten it
REST_PER_WORK = 19  # So all who share a `Pacer` get at most a twentieth of the time.
REST_SECONDS_MAX = 5.0


class Turn:
    """A slice of CPU time, after which a task should let the others run."""

    __slots__ = ("_cpu_deadline", "_seconds", "_wall_deadline")

    def __init__(self, seconds: float = TURN_SECONDS) -> None:
        self._seconds = seconds
        self._begin()

    def _begin(self) -> None:
        self._wall_deadline = perf_counter() + self._seconds
        self._cpu_deadline = thread_time() + self._seconds

    def is_over(self) -> bool:
        """Return whether the turn's CPU time is used up.

        Wall time is checked first: it is cheaper to read, and CPU time cannot pass faster.
        """
        return perf_counter() > self._wall_deadline and thread_time() > self._cpu_deadline

    async def give_way(self) -> None:
        """Let the other tasks run, and then begin a new turn. This cannot be cancelled."""
        await trio.lowlevel.cancel_shielded_checkpoint()
        self._begin()


class Pacer:
    """Rations work that is cheap to ask for but grows with the market, such as a snapshot.

    After each piece of work, the next must wait for a rest in proportion to the CPU time it took.
    """

    def __init__(self, free_seconds: float = 0.0) -> None:
        self._free_seconds = free_seconds  # Work as brief as this needs no rest.
        self._queue = trio.StrictFIFOLock()
        self._rests_until = 0.0

    async def wait(self) -> None:
        """Wait in line until the last rest is over. The caller must then start work at once."""
        if self._queue.locked() or trio.current_time() < self._rests_until:
            async with self._queue:
                await trio.sleep_until(self._rests_until)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Time the work in the block, and set how long the next caller of `wait` must rest."""
        began = thread_time()
        try:
            yield
        finally:
            rest = (thread_time() - began - self._free_seconds) * REST_PER_WORK
            self._rests_until = trio.current_time() + min(rest, REST_SECONDS_MAX)
