"""Measuring what an input costs an exchange of ours, in CPU time and in memory left behind."""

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
from ..cases.acts import Act
from ..cases.ports import CONTROL

HOLD_SECONDS_MAX = 0.05  # How long one input may hold the exchange's thread
LEAKED_BYTES_MAX = 1 << 15  # How much memory a refused input may leave behind
BUFFERED_BYTES_PER_MESSAGE = 600  # Allowed too, while the bounded lists of recent messages fill
# Trio names a task after its function, so the names of the exchange's tasks begin with this.
GATEWAY_PACKAGE = Sequencer.__module__.partition(".sequencing")[0]

_serial_numbers = count()


class HoldTimer(trio.abc.Instrument):
    """Finds the most CPU time that any task of the exchange takes before others can run."""

    def __init__(self) -> None:
        self.longest_seconds = 0.0
        self._step_began = 0.0

    def before_task_step(self, task: trio.lowlevel.Task) -> None:
        self._step_began = thread_time()

    def after_task_step(self, task: trio.lowlevel.Task) -> None:
        if task.name.startswith(GATEWAY_PACKAGE):
            self.longest_seconds = max(self.longest_seconds, thread_time() - self._step_began)


@contextmanager
def timing_holds() -> Iterator[HoldTimer]:
    """Time the exchange's tasks, with the garbage collector off.

    The collector's pauses would depend on the fuzzer's own memory.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    timer = HoldTimer()
    trio.lowlevel.add_instrument(timer)
    try:
        yield timer
    finally:
        trio.lowlevel.remove_instrument(timer)
        if was_collecting:
            gc.enable()


def made_unique(act: Act) -> Act:
    """Return the act with four of its bytes changed, differently on each call.

    A cache that keeps such inputs would not grow if it were sent the same one again. An act of
    several SoupBinTCP packets is returned as it is.
    """
    if act.port == CONTROL:
        start = len(act.data) // 2
    else:
        packets, _ = split(act.data)
        if len(packets) > 1:
            return act  # Its last bytes may hold a packet's length.
        start = len(act.data) - 4
    serial_number = b"%04x" % (next(_serial_numbers) % 16**4)
    return replace(act, data=act.data[:start] + serial_number + act.data[start + 4 :])


def _traced_bytes() -> int:
    """Collect garbage, and return the traced bytes still in use, apart from the sequenced streams.

    The streams hold the exchange's replies, which it must keep.
    """
    gc.collect()
    by_file = tracemalloc.take_snapshot().statistics("filename")
    return sum(entry.size for entry in by_file if entry.traceback[0].filename != stream.__file__)


@contextmanager
def tracing_memory() -> Iterator[Callable[[], int]]:
    """Trace memory. Give a function that returns how many bytes more are in use than at first."""
    gc.freeze()  # So that each collection looks only at what is new
    tracemalloc.start()
    try:
        baseline = _traced_bytes()
        yield lambda: _traced_bytes() - baseline
    finally:
        tracemalloc.stop()
        gc.unfreeze()
