"""The orders that take part in a cross, as depth for its price and as lots for its fills."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from ..book import BookSide
from ..ladder import Depth
from ..orders import Order
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..times import NEVER

LotKind = Literal["book", "cross", "imbalance_only"]
# Orders that stand at another price than their own for the cross, or with None take no part
Moved = Mapping[Order, Price | None]


class Lot(NamedTuple):
    """Shares of one order that stand together in the queue."""

    order: Order
    shares: int
    price: Price  # Where they rank
    is_hidden: bool
    time: int
    kind: LotKind
    on_feed: bool = False

    def allows(self, price: Price) -> bool:
        """The price test or the quote may hold it short of its order's limit."""
        return self.price >= price if self.order.is_buy else self.price <= price


def depth(side: BookSide, moved: Moved, through: Price | None = None) -> Depth:
    if not moved:
        return side.depth(through)
    found = list(side.depth())
    for order, price in moved.items():
        if order.resting_in is side:
            found.append((order.price, -order.leaves))
            found += [(price, order.leaves)] if price else []
    return found


def lots(side: BookSide, moved: Moved, price: Price, kind: LotKind) -> Iterator[Lot]:
    """All on that side that would trade at `price`."""
    for order in side.orders(price):
        stands = moved.get(order, order.price)
        if stands is not None and (stands - price) * side.sign >= 0:
            yield from _lots_of(order, stands, price, kind)


def _lots_of(order: Order, stands: Price, price: Price, kind: LotKind) -> Iterator[Lot]:
    if stands != order.price and order.is_on_book:
        # Rules 4752(d)(3), 4753(b)(3), 4754(b)(3): a locked order is last at its own price.
        ranked, time = order.price, NEVER
    else:
        ranked, time = stands, order.time
    for feed_id, shares in order.pieces():
        is_shown_there = order.shown_at >= price if order.is_buy else order.shown_at <= price
        if is_shown_there and time != NEVER:
            yield Lot(order, shares, order.shown_at, False, feed_id, kind, True)
        else:
            yield Lot(order, shares, ranked, True, time, kind, True)
    unseen = order.leaves - order.shown
    if not order.outlives_its_cross or stands in (MARKET_BUY, MARKET_SELL):
        as_displayed = unseen  # Rules 4752(d)(3)(B), 4753(b)(3), 4754(b)(3)(B)
    else:
        as_displayed = 0 if order.is_on_book else order.displayable
    for is_hidden, shares in ((False, as_displayed), (True, unseen - as_displayed)):
        if shares:
            yield Lot(order, shares, ranked, is_hidden, time, kind)


def by_price(lot: Lot) -> tuple[int, ...]:
    """Price, display, time: Rules 4753(b)(3), 4754(b)(6)(G) and (7)(G)."""
    price = lot.order.price if lot.order.is_slid else lot.price
    is_hidden = lot.is_hidden or lot.order.is_slid
    return -price if lot.order.is_buy else price, is_hidden, lot.time


def by_display(lot: Lot) -> tuple[int, ...]:
    """Market orders, then all that is displayed, then the rest: Rules 4752(d)(3), 4754(b)(3)."""
    return lot.is_hidden, -lot.price if lot.order.is_buy else lot.price, lot.time
