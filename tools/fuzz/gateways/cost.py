"""What an input costs an exchange of ours: how long it holds it, and what it leaves behind."""

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import thread_time

import trio

from ....gateway.sequencing.sequencer import Sequencer
from ....protocol.compiler import Memo
from ....protocol.soup import stream

HOLD_SECONDS_MAX = 0.05
LEFT_BYTES_MAX = 1 << 15
BUFFERED_BYTES = 600  # For each message, while the bounded lists of recent ones fill
GATEWAY = Sequencer.__module__.partition(".sequencing")[0]


class Stopwatch(trio.abc.Instrument):
    """The most CPU time that a task of the exchange took without giving way."""

    def __init__(self) -> None:
        self.longest = self._began = 0.0

    def before_task_step(self, task: trio.lowlevel.Task) -> None:
        self._began = thread_time()

    def after_task_step(self, task: trio.lowlevel.Task) -> None:
        if task.name.startswith(GATEWAY):
            self.longest = max(self.longest, thread_time() - self._began)


@contextmanager
def timing() -> Iterator[Stopwatch]:
    """Without the collector, whose pauses depend on the fuzzer's own memory."""
    was_on = gc.isenabled()
    gc.disable()
    trio.lowlevel.add_instrument(watch := Stopwatch())
    try:
        yield watch
    finally:
        trio.lowlevel.remove_instrument(watch)
        if was_on:
            gc.enable()


@cache
def _cache_clearers() -> list[Callable[[], None]]:
    kind = type(_cache_clearers)
    bounded = (x for x in gc.get_objects() if type(x) is kind and x.cache_info().maxsize)
    memos = (x for x in gc.get_objects() if issubclass(type(x), Memo))
    return [*(each.cache_clear for each in bounded), *(each.clear for each in memos)]


@contextmanager
def weighing() -> Iterator[Callable[[], int]]:
    """Gives the bytes kept since it was last asked, apart from the replies, which must be kept."""

    def weight() -> int:
        gc.collect()
        files = tracemalloc.take_snapshot().statistics("filename")
        return sum(each.size for each in files if each.traceback[0].filename != stream.__file__)

    last = 0

    def gain() -> int:
        nonlocal last
        before, last = last, weight()
        return last - before

    for clear in _cache_clearers():  # Or what an earlier case left there would hide this one's.
        clear()
    gc.freeze()  # So that each collection looks only at what is new
    tracemalloc.start()
    try:
        last = weight()
        yield gain
    finally:
        tracemalloc.stop()
        gc.unfreeze()
