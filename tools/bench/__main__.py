"""`make bench`: runs the benchmarks named on the command line, or all, and prints a table."""

import logging
import platform
import sys
from collections import defaultdict

from . import engine, feeds, orders, waits
from .day.timing import day_against_0_1, day_speed
from .growth.ratios import growth
from .measuring import Measurement
from .pace import pace

BENCHMARKS = {
    "orders": orders.throughput,
    "round-trip": orders.round_trip,
    "decode": feeds.decoding,
    "replay": feeds.replaying,
    "pace": pace,
    "day": day_speed,
    "day-0.1": day_against_0_1,
    "noii": engine.noii,
    "noii-0.1": engine.noii_against_0_1,
    "breaker": waits.breaker,
    "collector": waits.collector,
    "cancel": engine.cancel,
    "memory": engine.memory,
    "start-up": orders.start_up,
    "ctl": orders.ctl_status,
    "scale": engine.scale,
    "growth": growth,
    "capture-scale": feeds.scale,
}


def main(names: list[str]) -> int:
    """Run the named benchmarks, or all. Return 0 only if every row was measured and met."""
    if unknown := set(names) - set(BENCHMARKS):
        print(f"no benchmark is named {unknown.pop()}; there are {', '.join(BENCHMARKS)}")
        return 2
    logging.disable(logging.WARNING)
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| Work | Result | Target | Met | Behind it |\n|---|---|---|---|---|")
    measurements: list[Measurement] = []
    for name in names or BENCHMARKS:
        for measurement in BENCHMARKS[name]():
            print(measurement.row(), flush=True)
            measurements.append(measurement)
    _print_rows_left_out(measurements)
    return 0 if all(measurement.is_met for measurement in measurements) else 1


def _print_rows_left_out(measurements: list[Measurement]) -> None:
    """List the rows that could not be measured, under the reason for each."""
    rows_by_reason = defaultdict(list)
    for measurement in measurements:
        if measurement.value is None:
            rows_by_reason[measurement.detail].append(measurement.work)
    for reason, rows in rows_by_reason.items():
        print(f"\nLeft out, and so not met, because {reason}:")
        for row in rows:
            print(f"- {row}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
