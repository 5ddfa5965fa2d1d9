"""Timings swing, so the two sides of a ratio are measured in turn, and the median is taken."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ...gateway.endpoints import Endpoints

ROUNDS = 7
PACKAGE = __name__.partition(".")[0]


class Figure(NamedTuple):
    work: str
    value: float | None  # None if it could not be measured
    detail: str
    least: float = -inf
    most: float = inf

    @property
    def is_met(self) -> bool:
        return self.value is not None and self.least <= self.value <= self.most

    def row(self) -> str:
        target = f"at least {self.least:g}" if self.least > -inf else f"at most {self.most:g}"
        value = "not measured" if self.value is None else f"{self.value:.3g}"
        cells = self.work, value, target, "yes" if self.is_met else "NO", self.detail
        return f"| {' | '.join(cells)} |"


def in_turn(
    first: Callable[[], float], second: Callable[[], float], rounds: int = ROUNDS
) -> tuple[float, float, float]:
    """The medians of the first's share of the second, of the first, and of the second."""
    pairs = [(first(), second()) for _ in range(rounds)]
    return median(a / b for a, b in pairs), median(a for a, _ in pairs), median(b for _, b in pairs)


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


class Running(NamedTuple):
    pid: int
    endpoints: Endpoints
    start_up: float

    def address(self, port: str) -> tuple[str, int]:
        return self.endpoints.host, self.endpoints.ports[port]

    def cpu_seconds(self) -> float:
        """By Linux's clock for that process."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def peak_bytes(self) -> int:
        return status_bytes("VmHWM", self.pid)


def status_bytes(field: str, pid: int | str = "self") -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024


@contextmanager
def running(module: str, *words: object, source: Path | None = None) -> Iterator[Running]:
    """With `source`, the package is imported from that folder."""
    with TemporaryDirectory() as folder:
        ready, began = Path(folder, "ready.json"), time.perf_counter()
        command = [sys.executable, "-m", module, *map(str, words), "--ready-file", str(ready)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=source) as process:
            try:
                while not ready.exists():
                    if process.poll() is not None:
                        raise RuntimeError(f"{' '.join(command)} did not start")
                    time.sleep(0.002)
                yield Running(process.pid, Endpoints.read(ready), time.perf_counter() - began)
            finally:
                process.kill()
