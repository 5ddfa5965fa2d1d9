"""Who trades in a cross: market orders, then price, then displayed before hidden, then time."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from ..book import BookSide
from ..events import CrossKind, CrossPrinted, Filled
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..stock import Stock
from ..trading.resting import take

LotKind = Literal["book", "cross", "imbalance_only"]


class Lot(NamedTuple):
    """Shares of one order that stand together in the queue."""

    priority: tuple[int, bool, int]  # Price, hidden, time: lower goes first.
    order: Order
    shares: int
    on_feed: bool = False
    kind: LotKind = "book"


def book_lots(side: BookSide, price: Price) -> Iterator[Lot]:
    """All on the continuous book that would trade at `price`."""
    for level in side.levels(price):
        rank = -level.price * side.sign
        for order in level.displayed:
            yield Lot((rank, False, max(order.time, order.feed_id)), order, order.shown, True)
        for order in level.hidden:
            is_hidden = order.limit is not None or order.attributes.peg is not None
            yield Lot((rank, is_hidden, order.time), order, order.leaves - order.shown)


def cross_lots(side: BookSide, price: Price) -> Iterator[Lot]:
    """On-open and on-close orders rank as displayed. A day order ranks as it will be shown."""
    for order in side.orders(price):
        shown = order.leaves if order.cross else order.displayable
        for is_hidden, shares in ((False, shown), (True, order.leaves - shown)):
            if shares:
                priority = -order.price * side.sign, is_hidden, order.time
                yield Lot(priority, order, shares, kind="cross")


def pair_off(buys: list[Lot], sells: list[Lot], shares: int) -> list[Lot]:
    """The lots that trade, cut to size. Imbalance-only shares must meet on-cross shares."""

    def total(lots: list[Lot], *kinds: LotKind) -> int:
        return sum(lot.shares for lot in lots if lot.kind in kinds)

    offsetting_buys, offsetting_sells = (
        total(buys, "imbalance_only"),
        total(sells, "imbalance_only"),
    )
    if offsetting_buys and offsetting_sells:  # Possible only without a two-sided quote.
        offsetting_buys = total(buys, "book", "cross") < total(sells, "book", "cross")
    first, second = (buys, sells) if offsetting_buys or not offsetting_sells else (sells, buys)
    won = _allocate(first, shares, {"imbalance_only": total(second, "cross")})
    limits: dict[LotKind, int] = {
        "imbalance_only": 0,
        "book": shares - total(won, "imbalance_only"),
    }
    return sorted(won + _allocate(second, shares, limits), key=lambda lot: not lot.order.is_buy)


def _allocate(eligible: list[Lot], shares: int, limits: dict[LotKind, int]) -> list[Lot]:
    winners = []
    for lot in sorted(eligible, key=lambda lot: lot.priority):
        if taken := min(lot.shares, shares, limits.get(lot.kind, shares)):
            winners.append(lot._replace(shares=taken))
            shares -= taken
            if lot.kind in limits:
                limits[lot.kind] -= taken
    assert not shares, "the price finder paired more than there is"
    return winners


def execute(
    market: Market, stock: Stock, kind: CrossKind, price: Price, winners: list[Lot]
) -> tuple[list[Filled], CrossPrinted]:
    """Take the winners off their books. The caller reports them, in its own cross's order.

    Our choice: each order gets one fill with a match number of its own. The print takes the next,
    as on the real feed, where an empty cross prints no shares at price 0.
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
    printed = CrossPrinted(stock, kind, volume, price if volume else 0, market.next_match())
    if volume:
        stock.tape.record(printed.match, market.now, price)
        market.cross_matches.append(range(fills[0].match, printed.match + 1))
    return fills, printed
