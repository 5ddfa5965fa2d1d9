"""`make bench`. Give names to run only those."""

import logging
import platform
import sys

from . import engine, feeds, orders, waits
from .day.timing import day_against_0_1, day_speed
from .growth.ratios import growth
from .measuring import Figure

BENCHMARKS = {
    "orders": orders.throughput,
    "round-trip": orders.round_trip,
    "decode": feeds.decoding,
    "replay": feeds.replaying,
    "day": day_speed,
    "day-0.1": day_against_0_1,
    "noii": engine.noii,
    "noii-0.1": engine.noii_against_0_1,
    "breaker": waits.breaker,
    "collector": waits.collector,
    "cancel": engine.cancel,
    "memory": engine.memory,
    "start-up": orders.start_up,
    "scale": engine.scale,
    "growth": growth,
    "capture-scale": feeds.scale,
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        print(f"no benchmark is named {unknown.pop()}; there are {', '.join(BENCHMARKS)}")
        return 2
    logging.disable(logging.WARNING)
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| Work | Result | Target | Met | Behind it |\n|---|---|---|---|---|")
    figures: list[Figure] = []
    for name in names or BENCHMARKS:
        for figure in BENCHMARKS[name]():
            print(figure.row(), flush=True)
            figures.append(figure)
    return 0 if all(figure.is_met for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
