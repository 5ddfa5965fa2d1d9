"""The growth benchmark: ten times the load must cost little more than ten times the CPU time."""

import gc
from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby

from ..measuring import Measurement, compare_in_turns, cpu_seconds
from .attributes import attribute_workloads
from .captures import capture_workloads
from .commands import command_workloads
from .idle import idle_workloads
from .requests import request_workloads
from .workload import NamedWorkload, Workload

LOAD = 300
RATIO_MAX = 15
CLEARLY_LINEAR = 12  # One round is enough to show this. Above it, the median of more decides.


def workloads() -> Iterator[NamedWorkload]:
    """Return every growth workload. Those that share a name come together."""
    return chain(
        attribute_workloads(),
        request_workloads(),
        idle_workloads(),
        command_workloads(),
        capture_workloads(),
    )


def _workload_seconds(workload: Workload, size: int) -> float:
    gc.collect()
    return cpu_seconds(lambda: workload(size))


def _measure(workload: Workload) -> tuple[float, float, float]:
    """Time a workload at two sizes. Return the ratio, and the seconds of the large and small."""
    time_large = partial(_workload_seconds, workload, 10 * LOAD)
    time_small = partial(_workload_seconds, workload, LOAD)
    workload(LOAD // 10)  # Codecs are compiled when first used.
    ratio, large, small = compare_in_turns(time_large, time_small, rounds=1)
    if ratio <= CLEARLY_LINEAR:
        return ratio, large, small
    return compare_in_turns(time_large, time_small, rounds=5)


def growth() -> Iterator[Measurement]:
    """Yield a row for each workload's name, with the worst ratio among its variants."""
    for name, group in groupby(workloads(), key=lambda workload: workload.name):
        timings = {workload.variant: _measure(workload.run) for workload in group}
        worst_variant = max(timings, key=lambda variant: timings[variant])
        ratio, large, small = timings[worst_variant]
        detail = f"{small * 1000:.0f} ms, then {large * 1000:,.0f} ms"
        if worst_variant:
            detail = f"{worst_variant}: {detail}"
        yield Measurement(f"Ten times the load: {name}", ratio, detail, maximum=RATIO_MAX)
