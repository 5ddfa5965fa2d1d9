"""Who trades in a cross: market orders, then price, then displayed before hidden, then time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..book import BookSide
from ..events import CrossKind, CrossPrinted, Filled
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..stock import Stock
from ..trading.resting import take


class Lot(NamedTuple):
    """Shares of one order that stand together in the queue."""

    priority: tuple[int, bool, int]
    order: Order
    shares: int
    on_feed: bool


def lots(side: BookSide, price: Price) -> Iterator[Lot]:
    """All that would trade at `price`."""
    for level in side.levels(price):
        rank = -level.price * side.sign
        for order in level.displayed:
            yield Lot((rank, False, order.time), order, order.shown, True)
        for order in level.hidden:
            yield Lot((rank, True, order.time), order, order.leaves - order.shown, False)


def allocate(eligible: Iterable[Lot], shares: int) -> list[Lot]:
    """The first `shares` of one side, in priority."""
    winners = []
    for lot in sorted(eligible, key=lambda lot: lot.priority):
        if not shares:
            break
        winners.append(lot._replace(shares=min(lot.shares, shares)))
        shares -= winners[-1].shares
    assert not shares, "the price finder paired more than there is"
    return winners


def execute(
    market: Market, stock: Stock, kind: CrossKind, price: Price, winners: list[Lot]
) -> tuple[list[Filled], CrossPrinted]:
    """Take the winners off their books. The caller reports them, in its own cross's order.

    Our choice: each order gets one fill with a match number of its own. The print takes the next.
    """
    totals: dict[Order, list[int]] = {}
    for lot in winners:
        totals.setdefault(lot.order, [0, 0])[0 if lot.on_feed else 1] += lot.shares
    fills = []
    for order, (shown, hidden) in totals.items():
        take(order, shown, hidden)
        order.executed += shown + hidden
        match = market.next_match()
        fills.append(Filled(order, kind, shown + hidden, price, match, shown, order.feed_id))
    volume = sum(lot.shares for lot in winners if lot.order.is_buy)
    printed = CrossPrinted(stock, kind, volume, price, market.next_match())
    if volume:
        stock.tape.record(printed.match, market.now, price)
        market.cross_matches.append(range(fills[0].match, printed.match + 1))
    return fills, printed
