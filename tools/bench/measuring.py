"""What the benchmarks share: a row of results, timers, and a server in another process."""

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


class Measurement(NamedTuple):
    """One row of the benchmarks' table: what was measured, its value and its target."""

    work: str
    value: float | None  # None if the row was left out
    detail: str  # The figures behind the value, or why the row was left out
    minimum: float = -inf
    maximum: float = inf

    @property
    def is_met(self) -> bool:
        """Whether the value was measured, and is within its target."""
        return self.value is not None and self.minimum <= self.value <= self.maximum

    def row(self) -> str:
        """Return the row in Markdown."""
        target = f"at most {self.maximum:g}"
        if self.minimum > -inf:
            target = f"at least {self.minimum:g}"
        if self.value is None:
            value = "not measured"
            met = "left out"
        else:
            value = f"{self.value:.3g}"
            met = "yes" if self.is_met else "NO"
        cells = self.work, value, target, met, self.detail
        return f"| {' | '.join(cells)} |"


def compare_in_turns(
    first: Callable[[], float], second: Callable[[], float], rounds: int = ROUNDS
) -> tuple[float, float, float]:
    """Take two measurements alternately. Return the medians of first / second, first and second.

    A machine's speed swings, and alternating lets a swing affect both sides alike.
    """
    pairs = [(first(), second()) for _ in range(rounds)]
    ratios = [first_value / second_value for first_value, second_value in pairs]
    first_values, second_values = zip(*pairs, strict=True)
    return median(ratios), median(first_values), median(second_values)


def cpu_seconds(work: Callable[[], object]) -> float:
    """Call `work`, and return the CPU time that it took."""
    began = time.process_time()
    work()
    return time.process_time() - began


class ServerProcess(NamedTuple):
    """A server that is running in a child process."""

    pid: int
    endpoints: Endpoints
    start_up_seconds: float

    def address(self, port: str) -> tuple[str, int]:
        return self.endpoints.host, self.endpoints.ports[port]

    def cpu_seconds(self) -> float:
        """Return the CPU time that the server has used so far."""
        clock_id = (~self.pid << 3) | 2  # How Linux numbers a process's CPU clock
        return time.clock_gettime(clock_id)

    def peak_bytes(self) -> int:
        """Return the most memory that the server has had resident."""
        return memory_bytes("VmHWM", self.pid)


def memory_bytes(field: str, pid: int | str = "self") -> int:
    """Return a size from Linux's /proc/PID/status, such as VmRSS, in bytes."""
    status = Path(f"/proc/{pid}/status").read_text()
    _, _, after_name = status.partition(f"{field}:")
    kibibytes = int(after_name.split()[0])
    return kibibytes * 1024


@contextmanager
def start_server(
    module: str, *words: object, source: Path | None = None
) -> Iterator[ServerProcess]:
    """Run `python -m module words...`, wait for its ready file, and kill it after the block.

    With `source`, the package is imported from that folder.
    """
    with TemporaryDirectory() as folder:
        ready = Path(folder, "ready.json")
        began = time.perf_counter()
        command = [sys.executable, "-m", module, *map(str, words), "--ready-file", str(ready)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=source) as process:
            try:
                while not ready.exists():
                    if process.poll() is not None:
                        raise RuntimeError(f"{' '.join(command)} did not start")
                    time.sleep(0.002)
                yield ServerProcess(process.pid, Endpoints.read(ready), time.perf_counter() - began)
            finally:
                process.kill()
