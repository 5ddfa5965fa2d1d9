"""Keeps the garbage collector's pauses short, however large the books grow."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time

PAUSE_SECONDS_MAX = 0.005
THRESHOLDS = 2000, 4, 1  # A full collection for every 25,000 new objects, so that none is long


def collect_seldom() -> None:
    """Reading a capture makes millions of objects, and hardly a cycle."""
    gc.freeze()
    gc.set_threshold(200_000)


@contextmanager
def short_pauses() -> Iterator[None]:
    """Whatever survives a long collection is exempt from later ones.

    Orders are freed by their counts alone. A cycle among the exempt is never freed, but more are
    exempted only as the heap grows. It acts on the whole process, so only `serve` uses it.
    """
    began = 0.0

    def watch(phase: str, info: dict[str, int]) -> None:
        nonlocal began
        if phase == "start":
            began = thread_time()
        elif thread_time() - began > PAUSE_SECONDS_MAX:
            gc.freeze()

    gc.collect()
    gc.freeze()
    gc.callbacks.append(watch)
    thresholds = gc.get_threshold()
    gc.set_threshold(*THRESHOLDS)
    try:
        yield
    finally:
        gc.callbacks.remove(watch)
        gc.set_threshold(*thresholds)
