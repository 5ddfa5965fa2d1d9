"""Post-only orders: Rule 4702(b)(4) and (5)."""

from math import ceil

from ..market import Market
from ..orders import Order
from ..prices import DOLLAR, Price, percent, tick_behind
from ..stock import Stock


class PostOnlyOrders:
    """A stock's post-only orders that a cross treats specially. Each dict is an ordered set."""

    def __init__(self) -> None:
        self.locking: dict[Order, None] = {}  # They locked or crossed a hidden order on entry.
        self.midpoints: dict[Order, None] = {}  # Midpoint post-only orders, which crosses omit


def post_only_reach(market: Market, order: Order, price: Price) -> Price:
    """Return the furthest price at which a post-only order that is priced at `price` may take.

    It takes only what gains it a cent on its limit, or below $1 the fee for taking. A midpoint
    post-only order takes at any price better than its own.
    """
    if order.attributes.is_midpoint:
        return price - 1 if order.is_buy else price + 1
    limit = order.limit or price
    if limit >= DOLLAR:
        gain = market.rules.post_only_gain
    else:
        gain = ceil(percent(market.rules.penny_fee_basis_points, limit) / 100)
    return min(price, limit - gain) if order.is_buy else max(price, limit + gain)


def price_behind_displayed(market: Market, order: Order, price: Price) -> Price | None:
    """Return a tick behind the displayed order that a post-only order would lock at `price`.

    Returns None if it would lock none, or would fill in full by taking.
    """
    if order.attributes.is_midpoint:
        return None
    side = order.stock.book.side(not order.is_buy)
    reach = post_only_reach(market, order, price)
    left = order.leaves
    for level in side.levels(price):
        if (level.price - reach) * side.sign >= 0:
            left -= level.shares
            if left <= 0:
                return None
        elif level.shown:
            return tick_behind(level.price, order.is_buy)
        elif level.slid and level.price != price:
            return level.price  # Those orders are shown a tick further out.
    return None


def track_post_only_for_cross(order: Order) -> None:
    """Remember a post-only order that has come to rest, if a cross will need to know of it."""
    if order.attributes.is_midpoint:
        order.stock.rule_state(PostOnlyOrders).midpoints[order] = None
    elif order.stock.book.is_crossed:
        order.stock.rule_state(PostOnlyOrders).locking[order] = None


def midpoint_post_only_orders(stock: Stock) -> list[Order]:
    """Return the stock's open midpoint post-only orders, and forget those that are done."""
    tracked = stock.rule_state(PostOnlyOrders)
    tracked.midpoints = {order: None for order in tracked.midpoints if order.leaves}
    return list(tracked.midpoints)


def deemed_prices(stock: Stock) -> dict[Order, Price]:
    """Return the price at which a cross counts each hidden order that a post-only order locks.

    That is a tick behind the post-only order: Rules 4703(l) and 4753(d).
    """
    tracked = stock.rule_state(PostOnlyOrders)
    tracked.locking = {order: None for order in tracked.locking if order.resting_in}
    deemed = {}
    for is_buy in (True, False):
        locking = [order for order in tracked.locking if order.is_buy == is_buy]
        if not locking:
            continue
        sign = 1 if is_buy else -1
        best = max(locking, key=lambda order: (order.price * sign, order.time))
        for order in stock.book.side(not is_buy).orders(best.price):
            if order.time < best.time and (order.is_slid or not order.shown):
                deemed[order] = tick_behind(best.price, order.is_buy)
    return deemed
