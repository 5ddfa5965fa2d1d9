"""Reserve orders: Rule 4703(h)."""

from collections.abc import Iterable

from ..events import Displayed, Filled, Redisplayed, Refilled
from ..market import Market
from ..orders import Order


def refill(market: Market, order: Order) -> None:
    """Once less than a round lot shows, show the full amount again, at the back of the queue."""
    if not (order.attributes.max_floor and order.resting_in and order.feed_id):
        return
    if order.shown >= order.stock.listing.round_lot or order.shown == order.leaves:
        return
    remnant, previous = order.shown, order.feed_id
    order.feed_id = market.next_id()
    order.resting_in.show(order, order.displayable)
    if remnant:  # Our choice: the odd lot joins the new shares, and loses its place.
        market.emit(Redisplayed(order.stock, previous, order.feed_id, order.shown, order.price))
    else:
        market.emit(Displayed(order, order.feed_id, order.shown, order.price))
    market.emit(Refilled(order, order.feed_id, order.shown))


def refill_all(market: Market, fills: Iterable[Filled]) -> None:
    for fill in fills:
        refill(market, fill.order)
