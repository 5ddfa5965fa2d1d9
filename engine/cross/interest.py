"""The orders that take part in a cross, as depth for its price and as lots for its fills."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from ..book import BookSide
from ..ladder import Depth
from ..orders import Order
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..times import NEVER

LotKind = Literal["book", "cross", "imbalance_only"]
# The orders that a cross counts at a price other than their own. With None, one takes no part.
MovedOrders = Mapping[Order, Price | None]


class Lot(NamedTuple):
    """Shares of one order that have the same priority in a cross."""

    order: Order
    shares: int
    price: Price  # Where they rank
    is_hidden: bool
    time: int
    kind: LotKind
    on_feed: bool = False  # The shares are displayed, so their fill is published.

    def allows(self, price: Price) -> bool:
        """Whether the lot may trade at that price.

        The price test or the quote may hold a lot short of its order's limit.
        """
        return self.price >= price if self.order.is_buy else self.price <= price


def depth(side: BookSide, moved: MovedOrders, through: Price | None = None) -> Depth:
    """Return the side's shares by price, with each order in `moved` at its price for the cross.

    Levels beyond `through` may be left out.
    """
    if not moved:
        return side.depth(through)
    rows = list(side.depth())
    for order, price in moved.items():
        if order.resting_in is side:
            rows.append((order.price, -order.leaves))
            if price:
                rows.append((price, order.leaves))
    return rows


def lots(side: BookSide, moved: MovedOrders, price: Price, kind: LotKind) -> Iterator[Lot]:
    """Yield the lots of every order on that side that would trade at `price`."""
    for order in side.orders(price):
        counted_at = moved.get(order, order.price)
        if counted_at is not None and (counted_at - price) * side.sign >= 0:
            yield from _lots_of(order, counted_at, price, kind)


def _lots_of(order: Order, counted_at: Price, cross_price: Price, kind: LotKind) -> Iterator[Lot]:
    """Split an order, which the cross counts at `counted_at`, into lots by their priority."""
    is_locked = counted_at != order.price and order.is_on_book
    # Rules 4752(d)(3), 4753(b)(3), 4754(b)(3): a locked order is last at its own price.
    price = order.price if is_locked else counted_at
    time = NEVER if is_locked else order.time

    for feed_id, shares in order.pieces():
        shown_at = order.shown_at
        is_shown_in_reach = shown_at >= cross_price if order.is_buy else shown_at <= cross_price
        if is_shown_in_reach and not is_locked:
            yield Lot(order, shares, shown_at, False, feed_id, kind, on_feed=True)
        else:
            yield Lot(order, shares, price, True, time, kind, on_feed=True)

    # Some shares that are not on the feed still rank as displayed.
    off_feed = order.leaves - order.shown
    if not order.outlives_its_cross or counted_at in (MARKET_BUY, MARKET_SELL):
        as_displayed = off_feed  # Rules 4752(d)(3)(B), 4753(b)(3), 4754(b)(3)(B)
    elif order.is_on_book:
        as_displayed = 0
    else:
        as_displayed = order.displayable
    if as_displayed:
        yield Lot(order, as_displayed, price, False, time, kind)
    if off_feed != as_displayed:
        yield Lot(order, off_feed - as_displayed, price, True, time, kind)


def by_price(lot: Lot) -> tuple[int, ...]:
    """Return the sort key for price, display, time: Rules 4753(b)(3), 4754(b)(6)(G) and (7)(G)."""
    price = lot.order.price if lot.order.is_slid else lot.price
    is_hidden = lot.is_hidden or lot.order.is_slid
    price_rank = -price if lot.order.is_buy else price
    return price_rank, is_hidden, lot.time


def by_display(lot: Lot) -> tuple[int, ...]:
    """Return the sort key for display, price, time: Rules 4752(d)(3) and 4754(b)(3).

    That puts market orders first, then all that is displayed, then the rest.
    """
    price_rank = -lot.price if lot.order.is_buy else lot.price
    return lot.is_hidden, price_rank, lot.time
