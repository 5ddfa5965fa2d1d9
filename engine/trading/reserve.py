"""Reserve orders: Rule 4703(h)."""

from ..events import Displayed, Refilled
from ..market import Market
from ..orders import Order
from .quotes import is_shown_at_bid


def display_size(market: Market, order: Order) -> int:
    """A random reserve draws round lots, from size less range to a lot short of size plus range."""
    size, spread = order.attributes.max_floor, order.attributes.random_reserve
    lot = order.stock.listing.lot
    if not spread:
        return size or order.leaves
    fewest = max(1, -(-(size - spread) // lot))
    most = max(fewest, (size + spread - lot) // lot)
    return lot * (fewest + int(market.draw_reserve() * (most - fewest + 1)))


def refill(market: Market, order: Order) -> None:
    """Below a round lot, a new piece is shown at the back of the queue. The odd lot stays."""
    if not (order.attributes.max_floor and order.resting_in and order.feed_id):
        return
    if order.shown >= order.stock.listing.lot or order.shown == order.leaves:
        return
    shares = min(display_size(market, order), order.leaves - order.shown)
    if order.side == "short" and is_shown_at_bid(order):
        order.was_shown_at_bid = True
    order.resting_in.refill(order, market.next_id(), shares)
    market.emit(Displayed(order, order.feed_id, shares, order.shown_at))
    market.emit(Refilled(order, order.feed_id, shares))
