"""Reserve orders: Rule 4703(h)."""

from ..events import Displayed, Refilled
from ..market import Market
from ..orders import Order
from .quotes import is_shown_at_bid


def display_size(market: Market, order: Order) -> int:
    """Return how many shares the order displays at a time: all, unless it is a reserve order.

    A random reserve draws round lots, from size less range to a lot short of size plus range.
    """
    size = order.attributes.max_floor
    spread = order.attributes.random_reserve
    if not spread:
        return size or order.leaves
    lot = order.stock.listing.lot
    fewest_lots = max(1, (size - spread + lot - 1) // lot)  # Rounded up
    most_lots = max(fewest_lots, (size + spread - lot) // lot)
    return lot * (fewest_lots + int(market.draw_reserve() * (most_lots - fewest_lots + 1)))


def refill(market: Market, order: Order) -> None:
    """Display more of a reserve order if less than a round lot of it is showing.

    The new piece goes to the back of the queue. The odd lot keeps its place.
    """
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
