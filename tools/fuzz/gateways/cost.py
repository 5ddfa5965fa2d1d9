"""What an input costs an exchange of ours: how long it holds it, and what it leaves behind."""

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from time import thread_time

import trio
from msgspec.structs import replace

from ....gateway.sequencing.sequencer import Sequencer
from ....protocol.soup import stream
from ....protocol.soup.packets import split
from ..cases.acts import CONTROL, Act

HOLD_SECONDS_MAX = 0.05
LEFT_BYTES_MAX = 1 << 15
BUFFERED_BYTES = 600  # For each message, while the bounded lists of recent ones fill
GATEWAY = Sequencer.__module__.partition(".sequencing")[0]

_marks = count()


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


def varied(act: Act) -> Act:
    """Never the same twice, or a cache that keeps such inputs would hold this one already."""
    at = len(act.data) // 2 if act.port == CONTROL else len(act.data) - 4
    if act.port != CONTROL and len(split(act.data)[0]) > 1:
        return act  # Its last bytes may be a length.
    mark = b"%04x" % (next(_marks) % 16**4)
    return replace(act, data=act.data[:at] + mark + act.data[at + 4 :])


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

    gc.freeze()  # So that each collection looks only at what is new
    tracemalloc.start()
    try:
        last = weight()
        yield gain
    finally:
        tracemalloc.stop()
        gc.unfreeze()
