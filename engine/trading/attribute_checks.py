"""Whether an order's attributes make sense together: Rules 4702(b) and 4703."""

from ..market import Market
from ..orders import Order, Rejection
from ..prices import DOLLAR, HIGHEST_PRICE, dollars, tick_floor
from ..times import HOUR
from .pricing import UNPRICED, own_price
from .quotes import midpoint, peg_quote


def check_attributes(market: Market, order: Order) -> Rejection | None:
    asked = order.attributes
    if (order.time_in_force == "timed") != bool(asked.lifetime) or asked.lifetime >= 24 * HOUR:
        return Rejection(
            "other", "a good-till-time order, and no other, needs a life of under a day"
        )
    return (
        _check_with_cross(order)
        or _check_sizes(order)
        or _check_discretion(market, order)
        or _check_peg(market, order)
    )


def _check_with_cross(order: Order) -> Rejection | None:
    asked, cross = order.attributes, order.cross
    if asked.imbalance_only and cross not in ("open", "close"):
        return Rejection("cross", "an imbalance-only order is for the open or the close")
    if cross is None:
        return None
    is_market_on_open = cross == "open" and asked.peg == "market" and not asked.peg_offset
    if (asked.peg and not is_market_on_open) or asked.discretion_peg or asked.post_only:
        return Rejection("cross", "a cross order cannot be pegged or post-only")
    if asked.min_quantity and cross != "extended_close":
        return Rejection("cross", "an order with a minimum quantity takes no part in a cross")
    if (asked.max_floor or asked.discretion) and not order.outlives_its_cross:
        return Rejection("cross", "an order that ends with its cross has no reserve or discretion")
    if asked.lifetime and cross != "halt" and not order.outlives_its_cross:
        return Rejection("cross", "an order that ends with its cross cannot be good till a time")
    return None


def _check_sizes(order: Order) -> Rejection | None:
    """Rule 4703(e) and (h)."""
    asked, lot = order.attributes, order.stock.listing.lot
    if asked.min_quantity and not lot <= asked.min_quantity <= order.leaves:
        why = f"a minimum quantity runs from a round lot ({lot:,}) to the order's size"
        return Rejection("min_quantity", why)
    if asked.min_quantity and asked.post_only and not asked.is_midpoint:
        return Rejection("min_quantity", "a post-only order cannot have a minimum quantity")
    if 0 < asked.max_floor < lot:
        return Rejection("reserve", f"a reserve order shows at least a round lot ({lot:,})")
    if asked.random_reserve and asked.random_reserve >= asked.max_floor // lot * lot:
        return Rejection("reserve", "a random reserve's range must be below its displayed size")
    return None


def _check_discretion(market: Market, order: Order) -> Rejection | None:
    """Rule 4703(g)."""
    asked, end = order.attributes, order.attributes.discretion
    if asked.discretion_offset and asked.discretion_peg in (None, "midpoint"):
        return Rejection("peg", "only a range with a primary or market peg takes an offset")
    if asked.has_discretion and asked.post_only:
        return Rejection("other", "a post-only order cannot have discretion")
    if end > HIGHEST_PRICE or end != tick_floor(end):
        return Rejection("price", f"{dollars(end)} is no valid price for discretion", True)
    if end and not asked.peg and end != order.limit and order.accepts(end):
        return Rejection("price", f"discretion to {dollars(end)} is short of the order's own price")
    if asked.discretion_peg and market.phase != "market":
        return Rejection("pegging", "pegs are taken in market hours only")
    return None


def _check_peg(market: Market, order: Order) -> Rejection | None:
    """Rules 4702(b)(5) and 4703(d)."""
    asked, stock = order.attributes, order.stock
    if asked.peg_offset and (asked.peg is None or asked.is_midpoint):
        return Rejection("peg", "only a primary or market peg takes an offset")
    if asked.peg is None or order.cross:
        return None
    if asked.post_only and not asked.is_midpoint:
        return Rejection("peg", "of the pegs, only a midpoint can be post-only")
    if market.phase != "market":
        return Rejection("pegging", "pegs are taken in market hours only")
    if asked.is_midpoint and stock.halt:
        why = f"{stock.symbol} is {stock.halt.state}, so it takes no midpoint pegs"
        return Rejection("halted", why)
    quote = peg_quote(stock)
    if asked.is_midpoint and all(quote) and not midpoint(quote, True):
        return Rejection("crossed", "the quote is crossed, so it has no midpoint")
    price = own_price(order, quote)
    if price == UNPRICED and (asked.is_midpoint or order.time_in_force == "ioc"):
        return Rejection("no_quote", f"{stock.symbol} has no quote for the peg to follow")
    if asked.post_only and (order.limit is None or price <= DOLLAR):
        why = "a midpoint post-only order needs a limit, and a price above $1"
        return Rejection("midpoint_price", why)
    return None
