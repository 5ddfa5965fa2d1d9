"""Keeps those who only look from taking the exchange's time."""

import time
from collections.abc import Callable
from typing import TypeVar

import trio

T = TypeVar("T")

REST_PER_WORK = 19  # So all viewers together get at most a twentieth of the time.
REST_SECONDS_MAX = 5.0


class Sampler:
    """A view is worked out only when a viewer asks, so a slow one simply sees fewer of them."""

    def __init__(self) -> None:
        self._turn = trio.StrictFIFOLock()
        self._rests_until = 0.0

    async def take(self, view: Callable[[], T]) -> T:
        async with self._turn:
            await trio.sleep_until(self._rests_until)
            began = time.thread_time()
            try:
                return view()
            finally:
                rest = min((time.thread_time() - began) * REST_PER_WORK, REST_SECONDS_MAX)
                self._rests_until = trio.current_time() + rest
