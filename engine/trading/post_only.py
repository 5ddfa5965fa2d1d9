"""Post-only orders: Rule 4702(b)(4) and (5)."""

from math import ceil

from ..market import Market
from ..orders import Order
from ..prices import DOLLAR, Price, percent, tick_behind
from ..stock import Stock


class Lockers:
    """The post-only orders that a cross must know of."""

    def __init__(self) -> None:
        self.orders: dict[Order, None] = {}  # Came to rest at or through the price of hidden ones
        self.midpoints: dict[Order, None] = {}


def post_only_reach(market: Market, order: Order, price: Price) -> Price:
    """It takes only what gains it a cent on its limit, or below $1 the fee. `price` is its own."""
    sign, rules = 1 if order.is_buy else -1, market.rules
    if order.attributes.is_midpoint:
        return price - sign
    limit = order.limit or price
    fee = ceil(percent(rules.penny_fee_basis_points, limit) / 100)
    gain = rules.post_only_gain if limit >= DOLLAR else fee
    return min(price, limit - gain) if order.is_buy else max(price, limit + gain)


def price_behind_displayed(market: Market, order: Order, price: Price) -> Price | None:
    """If what is left after it has taken would lock a displayed order, a tick behind that."""
    if order.attributes.is_midpoint:
        return None
    side, reach, left = (
        order.stock.book.side(not order.is_buy),
        post_only_reach(market, order, price),
        order.leaves,
    )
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


def note_lock(order: Order) -> None:
    if order.attributes.is_midpoint:
        order.stock.kept(Lockers).midpoints[order] = None
    elif order.stock.book.is_crossed:
        order.stock.kept(Lockers).orders[order] = None


def midpoint_post_only_orders(stock: Stock) -> list[Order]:
    lockers = stock.kept(Lockers)
    lockers.midpoints = {order: None for order in lockers.midpoints if order.leaves}
    return list(lockers.midpoints)


def deemed_prices(stock: Stock) -> dict[Order, Price]:
    """Rules 4703(l) and 4753(d): in a cross, a locked order stands a tick behind its locker."""
    lockers, deemed = stock.kept(Lockers), {}
    lockers.orders = {order: None for order in lockers.orders if order.resting_in}
    for is_buy in (True, False):
        own = [order for order in lockers.orders if order.is_buy == is_buy]
        if own:
            best = max(own, key=lambda order: (order.price * (1 if is_buy else -1), order.time))
            for order in stock.book.side(not is_buy).orders(best.price):
                if order.time < best.time and (order.is_slid or not order.shown):
                    deemed[order] = tick_behind(best.price, order.is_buy)
    return deemed
