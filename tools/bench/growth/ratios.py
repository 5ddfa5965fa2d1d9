"""Ten times the load must cost little more than ten times the CPU time."""

import gc
from collections.abc import Iterator
from itertools import chain, groupby
from operator import itemgetter

from ..measuring import Figure, cpu_seconds, in_turn
from .attributes import attribute_workloads
from .captures import capture_workloads
from .commands import command_workloads
from .floor import Workload
from .idle import idle_workloads
from .requests import request_workloads

LOAD, TIMES_MAX = 300, 15
CLEARLY_LINEAR = 12  # One round is enough to show this. Above it, the median of more decides.


def workloads() -> Iterator[tuple[str, str, Workload]]:
    """Each with its name, and what befalls the orders if it is an attribute's."""
    return chain(
        attribute_workloads(),
        request_workloads(),
        idle_workloads(),
        command_workloads(),
        capture_workloads(),
    )


def _seconds(workload: Workload, size: int) -> float:
    gc.collect()
    return cpu_seconds(lambda: workload(size))


def _measure(workload: Workload) -> tuple[float, float, float]:
    def rounds(count: int) -> tuple[float, float, float]:
        return in_turn(
            lambda: _seconds(workload, 10 * LOAD), lambda: _seconds(workload, LOAD), count
        )

    workload(LOAD // 10)  # Codecs are compiled when first used.
    first = rounds(1)
    return first if first[0] <= CLEARLY_LINEAR else rounds(5)


def growth() -> Iterator[Figure]:
    """A row for each attribute gives the worst of the things that befall it."""
    for name, group in groupby(workloads(), itemgetter(0)):
        (times, large, small), move = max((_measure(work), move) for _, move, work in group)
        detail = f"{move}: " * bool(move) + f"{small * 1000:.0f} ms, then {large * 1000:,.0f} ms"
        yield Figure(f"Ten times the load: {name}", times, detail, most=TIMES_MAX)
