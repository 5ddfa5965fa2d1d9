"""Benchmarks of the exchange with no sockets: OUCH bytes in, OUCH and ITCH bytes out."""

import gc
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, islice
from multiprocessing import get_context
from pathlib import Path

from ...engine.times import SECOND
from ...gateway.config.commands import read_command
from ...gateway.scenario_loader import read_scenario
from ...gateway.sequencing.sequencer import Sequencer
from ...protocol import ouch50
from ...protocol.compiler import packer
from .measuring import PACKAGE, Figure, cpu_seconds, in_turn, status_bytes
from .orders import RELEASE_0_1, release_0_1

BATCH, LEVELS = 100, 2000
enter, cancel_order = packer(ouch50.EnterOrder), packer(ouch50.CancelOrder)


class Market:
    def __init__(self) -> None:
        self.sequencer = Sequencer(
            scenario := read_scenario({"symbols": [{"symbol": "ABC", "previous_close": 100}]})
        )
        self.sequencer.advance(scenario.start)
        self.port = self.sequencer.ports["ouch50", "ALICE"]
        self.numbers = count(1)

    def send(self, total: int, request: Callable[[int], bytes]) -> None:
        for first in range(0, total, BATCH):
            self.sequencer.submit(
                self.port, [request(n) for n in range(first, min(first + BATCH, total))]
            )

    def order(self, side: str, cents: int) -> bytes:
        return enter(next(self.numbers), side, 100, "ABC", 900_000 + 100 * cents)

    def rest(self, total: int) -> None:
        self.send(total, lambda n: self.order("B", n % LEVELS))

    def trade(self, total: int) -> None:
        self.send(total, lambda n: self.order("BS"[n % 2], 0))

    @property
    def messages(self) -> int:
        return self.sequencer.feed.last + self.port.stream.last

    @property
    def message_bytes(self) -> int:
        return self.sequencer.feed.bytes_from(1) + self.port.stream.bytes_from(1)


def noii() -> Iterator[Figure]:
    """The book changes before each NOII, or the last one's figures would serve."""

    def halted(orders: int) -> Callable[[], float]:
        market = Market()
        for command in ("halt", "hold", "quote"):
            market.sequencer.run(read_command({"command": command, "symbol": "ABC"}))
        market.send(orders, lambda n: market.order("BS"[n // LEVELS % 2], n % LEVELS))

        def ten() -> None:
            for _ in range(10):
                market.rest(1)
                market.sequencer.advance(market.sequencer.market.now + SECOND)

        return lambda: cpu_seconds(ten) * 100

    ratio, deep, thin = in_turn(halted(100_000), halted(10_000))
    yield Figure(
        "A NOII of 100,000 orders, over 10,000",
        ratio,
        f"{deep:.2f} against {thin:.2f} ms",
        most=1.5,
    )


def noii_against_0_1() -> Iterator[Figure]:
    """Release 0.1 has the benchmark above, and prints its milliseconds."""
    work = "A NOII on 2,000 levels: release 0.1's time, over ours"
    with release_0_1() as old:
        if not old:
            yield Figure(work, None, f"it needs commit {RELEASE_0_1} from git", least=5)
            return
        source = (
            f"from {PACKAGE}.tools.bench.engine import *; print(next(noii()).detail.split()[0])"
        )

        def milliseconds(folder: Path | None) -> float:
            command = [sys.executable, "-c", source]
            return float(
                subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
            )

        ratio, theirs, ours = in_turn(partial(milliseconds, old), partial(milliseconds, None), 3)
    yield Figure(work, ratio, f"{theirs:.1f} against {ours:.2f} ms", least=5)


def cancel() -> Iterator[Figure]:
    def in_level(size: int) -> Callable[[], float]:
        market = Market()
        market.send(size, lambda n: market.order("B", 0))

        def microseconds() -> float:
            seconds = 0.0
            for _ in range(200):  # Ten from across the queue each time, which are then made good.
                spread = list(islice(market.port.desk.orders, 0, None, size // 10))
                requests = [cancel_order(int(token)) for token in spread]
                seconds += cpu_seconds(partial(market.sequencer.submit, market.port, requests))
                market.send(10, lambda n: market.order("B", 0))
            return seconds / 2000 * 1e6

        return microseconds

    ratio, deep, thin = in_turn(in_level(100_000), in_level(100))
    yield Figure(
        "A cancel among 100,000, over 100", ratio, f"{deep:.1f} against {thin:.1f} µs", most=1.5
    )


def _growth(work: Callable[[Market], None]) -> tuple[int, Market]:
    market = Market()
    gc.collect()
    tracemalloc.start()
    work(market)
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return grown, market


def memory() -> Iterator[Figure]:
    grown, market = _growth(lambda market: market.rest(100_000))
    each = (grown - market.message_bytes) / 100_000
    yield Figure("Bytes for a resting order", each, "apart from its messages' own bytes", most=600)
    grown, market = _growth(lambda market: market.trade(100_000))
    held, sent = grown / market.messages, market.message_bytes / market.messages
    detail = f"{held:.0f} bytes for {sent:.0f}, with the tape"
    yield Figure(
        "Memory for a sent message, over its bytes", grown / market.message_bytes, detail, most=1.5
    )


def _load(method: str, orders: int) -> tuple[float, int, int]:
    market, before = Market(), status_bytes("VmRSS")
    seconds = cpu_seconds(partial(getattr(market, method), orders))
    return seconds, status_bytes("VmRSS") - before, market.messages


def scale() -> Iterator[Figure]:
    for method, orders, work in (
        ("rest", 100_000, "resting orders"),
        ("trade", 340_000, "messages"),
    ):
        runs = []
        for total in (orders, orders, orders, 10 * orders):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                runs.append(fresh.submit(_load, method, total).result())
        (seconds, size, _), (more_seconds, more_size, messages) = sorted(runs[:3])[1], runs[3]
        amount = f"{10 * orders if method == 'rest' else messages:,} {work}"
        yield Figure(
            f"Time for ten times the {work}",
            more_seconds / seconds,
            f"{more_seconds:.1f} s for {amount}",
            most=12,
        )
        yield Figure(
            f"Memory for ten times the {work}",
            more_size / size,
            f"{more_size >> 20:,} MiB",
            most=12,
        )
