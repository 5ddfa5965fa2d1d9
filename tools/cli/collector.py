"""Tunes Python's garbage collector: short pauses for a server, or few for reading a capture."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time

PAUSE_SECONDS_MAX = 0.005
THRESHOLDS = 2000, 4, 1  # A full collection for every 25,000 new objects, so that none is long


def collect_seldom() -> None:
    """Make garbage collections rare, for reading a capture: millions of objects, but few cycles."""
    gc.freeze()
    gc.set_threshold(200_000)


@contextmanager
def short_pauses() -> Iterator[None]:
    """Keep each garbage collection short, by freezing whatever survives a long one.

    Later collections skip frozen objects. Orders are freed by their reference counts all the same.
    A cycle among frozen objects is never freed, but more are frozen only as the heap grows. This
    acts on the whole process, so only `serve` and `replay` use it.
    """
    began = 0.0

    def freeze_after_long_collection(phase: str, info: dict[str, int]) -> None:
        nonlocal began
        if phase == "start":
            began = thread_time()
        elif thread_time() - began > PAUSE_SECONDS_MAX:
            gc.freeze()

    gc.collect()
    gc.freeze()
    gc.callbacks.append(freeze_after_long_collection)
    old_thresholds = gc.get_threshold()
    gc.set_threshold(*THRESHOLDS)
    try:
        yield
    finally:
        gc.callbacks.remove(freeze_after_long_collection)
        gc.set_threshold(*old_thresholds)
