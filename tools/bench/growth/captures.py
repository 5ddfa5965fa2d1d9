"""Workloads for `audit`. A message costs far less than an order, so the feeds are longer."""

from collections.abc import Callable, Iterator
from functools import partial

from ....engine.times import at
from ....protocol import itch
from ....protocol.captures import Batch, CaptureFlow
from ....protocol.message import Message
from ...captures.auditor import Auditor
from .workload import BID, NamedWorkload, spaced_name

ORDERS_PER_UNIT = 50
TEN_AM = at(10)


def orders_at_one_price(size: int) -> Iterator[Message]:
    """Yield many Add Orders at one price, and then an Order Delete for each."""
    references = range(size * ORDERS_PER_UNIT)
    yield from (itch.AddOrder(1, 0, TEN_AM, n, "B", 100, "ABC", BID) for n in references)
    yield from (itch.OrderDelete(1, 0, TEN_AM, n) for n in references)


def stocks_that_cross_together(size: int) -> Iterator[Message]:
    """Yield a quoting period for each of `size` stocks, and then each one's halt cross."""
    locates = range(1, size + 1)
    yield from (itch.TradingAction(n, 0, TEN_AM, f"S{n}", "Q", " ", "T3") for n in locates)
    yield from (itch.CrossTrade(n, 0, TEN_AM + n, 100, f"S{n}", BID, n, "H") for n in locates)


def _audit(feed: Callable[[int], Iterator[Message]], size: int) -> object:
    """Audit the messages of `feed(size)` as one batch, and return the findings."""
    messages = list(map(itch.encode, feed(size)))
    batch = Batch("itch50", inbound=False, messages=messages, flow=CaptureFlow("file"), sequence=1)
    return list(Auditor().audit([batch]))


def capture_workloads() -> Iterator[NamedWorkload]:
    for feed in (orders_at_one_price, stocks_that_cross_together):
        yield NamedWorkload(f"audit of {spaced_name(feed)}", partial(_audit, feed))
