"""Feeds for `audit`. A message costs far less than an order, so these have many more."""

from collections.abc import Callable, Iterator
from functools import partial

from ....engine.times import at
from ....protocol import itch
from ....protocol.captures import Batch, Flow
from ....protocol.message import Message
from ...captures.auditor import Auditor
from .floor import BID, Workload

ORDERS_PER_UNIT = 50
TEN = at(10)


def orders_at_one_price(size: int) -> Iterator[Message]:
    references = range(size * ORDERS_PER_UNIT)
    yield from (itch.AddOrder(1, 0, TEN, n, "B", 100, "ABC", BID) for n in references)
    yield from (itch.OrderDelete(1, 0, TEN, n) for n in references)


def stocks_that_cross_together(size: int) -> Iterator[Message]:
    locates = range(1, size + 1)
    yield from (itch.TradingAction(n, 0, TEN, f"S{n}", "Q", " ", "T3") for n in locates)
    yield from (itch.CrossTrade(n, 0, TEN + n, 100, f"S{n}", BID, n, "H") for n in locates)


def _audit(feed: Callable[[int], Iterator[Message]], size: int) -> object:
    batch = Batch("itch50", False, list(map(itch.encode, feed(size))), Flow("file"), 1)
    return list(Auditor().audit([batch]))


def capture_workloads() -> Iterator[tuple[str, str, Workload]]:
    for feed in (orders_at_one_price, stocks_that_cross_together):
        yield f"audit of {feed.__name__.replace('_', ' ')}", "", partial(_audit, feed)
