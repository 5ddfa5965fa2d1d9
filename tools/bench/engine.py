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
from typing import NamedTuple

from ...engine.times import SECOND
from ...gateway.config.commands import read_command
from ...gateway.scenario_loader import read_scenario
from ...gateway.sequencing.sequencer import Sequencer
from ...protocol import ouch50
from ...protocol.compiler import packer
from .measuring import PACKAGE, Measurement, compare_in_turns, cpu_seconds, memory_bytes
from .orders import NO_RELEASE_0_1, unpacked_release_0_1

BATCH_SIZE = 100
LEVELS = 2000
pack_enter = packer(ouch50.EnterOrder)
pack_cancel = packer(ouch50.CancelOrder)


class BatchedExchange:
    """An exchange with one symbol and no sockets, to which one account sends orders in batches."""

    def __init__(self) -> None:
        scenario = read_scenario({"symbols": [{"symbol": "ABC", "previous_close": 100}]})
        self.sequencer = Sequencer(scenario)
        self.sequencer.advance(scenario.start)
        self.port = self.sequencer.ports["ouch50", "ALICE"]
        self.user_ref_nums = count(1)

    def send(self, total: int, make_request: Callable[[int], bytes]) -> None:
        """Submit `make_request(n)` for each n below `total`."""
        for first in range(0, total, BATCH_SIZE):
            numbers = range(first, min(first + BATCH_SIZE, total))
            self.sequencer.submit(self.port, [make_request(n) for n in numbers])

    def order(self, side: str, cents: int) -> bytes:
        """Return a new Enter Order for 100 shares, priced at $90 plus `cents`."""
        return pack_enter(next(self.user_ref_nums), side, 100, "ABC", 900_000 + 100 * cents)

    def send_resting_orders(self, total: int) -> None:
        """Send buys that rest, spread over `LEVELS` prices."""
        self.send(total, lambda n: self.order("B", n % LEVELS))

    def send_trading_orders(self, total: int) -> None:
        """Send buys and sells by turns at one price, so that every second order trades."""
        self.send(total, lambda n: self.order("S" if n % 2 else "B", 0))

    @property
    def messages(self) -> int:
        """The number of ITCH and OUCH messages that the exchange has sent."""
        return self.sequencer.feed.last + self.port.stream.last

    @property
    def message_bytes(self) -> int:
        """The total size of the ITCH and OUCH messages that the exchange has sent."""
        return self.sequencer.feed.bytes_from(1) + self.port.stream.bytes_from(1)


# A method of `BatchedExchange` that sends a given number of orders
SendOrders = Callable[[BatchedExchange, int], None]


def _noii_timer(orders: int) -> Callable[[], float]:
    """Fill a quoting stock's book, and return a function that times one NOII in milliseconds."""
    exchange = BatchedExchange()
    sequencer = exchange.sequencer
    for command in ("halt", "hold", "quote"):
        sequencer.run(read_command({"command": command, "symbol": "ABC"}))
    # A buy at every level, then a sell at every level, and so on
    exchange.send(orders, lambda n: exchange.order("S" if n // LEVELS % 2 else "B", n % LEVELS))

    def publish_ten_noiis() -> None:
        for _ in range(10):
            exchange.send_resting_orders(1)  # Change the book, or the last NOII is reused.
            sequencer.advance(sequencer.market.now + SECOND)

    return lambda: cpu_seconds(publish_ten_noiis) / 10 * 1000


def noii() -> Iterator[Measurement]:
    """Compare the time of a NOII on a book of 100,000 orders with that on one of 10,000."""
    ratio, deep, thin = compare_in_turns(_noii_timer(100_000), _noii_timer(10_000))
    detail = f"{deep:.2f} against {thin:.2f} ms"
    yield Measurement("A NOII of 100,000 orders, over 10,000", ratio, detail, maximum=1.5)


def noii_against_0_1() -> Iterator[Measurement]:
    """Compare release 0.1's time for a NOII with ours, by running each one's `noii` benchmark."""
    work = "A NOII on 2,000 levels: release 0.1's time, over ours"
    # Both releases run this, so `noii`, `detail` and its first word must stay as they are in 0.1.
    script = f"from {PACKAGE}.tools.bench.engine import noii; print(next(noii()).detail.split()[0])"

    def milliseconds(source: Path | None) -> float:
        """Time a NOII in the release that is unpacked at `source`, or in this one for None."""
        command = [sys.executable, "-c", script]
        return float(subprocess.run(command, cwd=source, capture_output=True, check=True).stdout)

    with unpacked_release_0_1() as old_source:
        if not old_source:
            yield Measurement(work, None, NO_RELEASE_0_1, minimum=5)
            return
        ratio, theirs, ours = compare_in_turns(
            partial(milliseconds, source=old_source), partial(milliseconds, source=None), rounds=3
        )
    yield Measurement(work, ratio, f"{theirs:.1f} against {ours:.2f} ms", minimum=5)


def _cancel_timer(level_size: int) -> Callable[[], float]:
    """Fill one price level, and return a function that times a cancel in it, in microseconds."""
    exchange = BatchedExchange()
    exchange.send(level_size, lambda n: exchange.order("B", 0))

    def microseconds() -> float:
        seconds = 0.0
        for _ in range(200):  # Each time, cancel ten from across the queue, and add ten new ones.
            tokens = list(islice(exchange.port.desk.orders, 0, None, level_size // 10))
            requests = [pack_cancel(int(token)) for token in tokens]
            seconds += cpu_seconds(partial(exchange.sequencer.submit, exchange.port, requests))
            exchange.send(10, lambda n: exchange.order("B", 0))
        return seconds / 2000 * 1e6

    return microseconds


def cancel() -> Iterator[Measurement]:
    """Compare the time of a cancel in a level of 100,000 orders with that in one of 100."""
    ratio, deep, thin = compare_in_turns(_cancel_timer(100_000), _cancel_timer(100))
    detail = f"{deep:.1f} against {thin:.1f} µs"
    yield Measurement("A cancel among 100,000, over 100", ratio, detail, maximum=1.5)


def _traced_growth(send_orders: SendOrders, orders: int) -> tuple[int, BatchedExchange]:
    """Send orders to a new exchange. Return the bytes that stay allocated, and the exchange."""
    exchange = BatchedExchange()
    gc.collect()
    tracemalloc.start()
    send_orders(exchange, orders)
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return grown, exchange


def memory() -> Iterator[Measurement]:
    """Measure the memory that a resting order takes, and that a sent message takes."""
    grown, exchange = _traced_growth(BatchedExchange.send_resting_orders, 100_000)
    per_order = (grown - exchange.message_bytes) / 100_000
    detail = "apart from its messages' own bytes"
    yield Measurement("Bytes for a resting order", per_order, detail, maximum=600)

    grown, exchange = _traced_growth(BatchedExchange.send_trading_orders, 100_000)
    held = grown / exchange.messages
    sent = exchange.message_bytes / exchange.messages
    detail = f"{held:.0f} bytes for {sent:.0f}, with the tape"
    yield Measurement("Memory for a sent message, over its bytes", held / sent, detail, maximum=1.5)


class _LoadCost(NamedTuple):
    """What it cost an exchange to take a load of orders."""

    seconds: float
    memory: int  # Growth of the resident size, in bytes
    messages: int


def _measure_load(send_orders: SendOrders, orders: int) -> _LoadCost:
    exchange = BatchedExchange()
    memory_before = memory_bytes("VmRSS")
    seconds = cpu_seconds(partial(send_orders, exchange, orders))
    return _LoadCost(seconds, memory_bytes("VmRSS") - memory_before, exchange.messages)


def _measure_load_in_new_process(send_orders: SendOrders, orders: int) -> _LoadCost:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure_load, send_orders, orders).result()


def _small_and_large_cost(send_orders: SendOrders, orders: int) -> tuple[_LoadCost, _LoadCost]:
    """Return the median cost of three loads of `orders`, and the cost of ten times as many."""
    _, middle, _ = sorted(_measure_load_in_new_process(send_orders, orders) for _ in range(3))
    return middle, _measure_load_in_new_process(send_orders, 10 * orders)


def _scale_rows(unit: str, amount: int, small: _LoadCost, large: _LoadCost) -> list[Measurement]:
    """Return the rows for time and for memory. The large load was `amount` of `unit`."""
    return [
        Measurement(
            f"Time for ten times the {unit}",
            large.seconds / small.seconds,
            f"{large.seconds:.1f} s for {amount:,} {unit}",
            maximum=12,
        ),
        Measurement(
            f"Memory for ten times the {unit}",
            large.memory / small.memory,
            f"{large.memory >> 20:,} MiB",
            maximum=12,
        ),
    ]


def scale() -> Iterator[Measurement]:
    """Measure how time and memory grow with ten times the resting orders, or the messages."""
    small, large = _small_and_large_cost(BatchedExchange.send_resting_orders, 100_000)
    yield from _scale_rows("resting orders", 1_000_000, small, large)
    small, large = _small_and_large_cost(BatchedExchange.send_trading_orders, 340_000)
    yield from _scale_rows("messages", large.messages, small, large)
