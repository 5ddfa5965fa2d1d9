"""Checks that an order's attributes make sense together: Rules 4702(b) and 4703."""

from ..market import Market
from ..orders import Order, Rejection
from ..prices import DOLLAR, HIGHEST_PRICE, dollars, tick_floor
from ..times import HOUR
from .pricing import UNPRICED, own_price
from .quotes import midpoint, peg_quote


def check_attributes(market: Market, order: Order) -> Rejection | None:
    """Return the reason to reject the order for its attributes, or None if they are valid."""
    attrs = order.attributes
    if (order.time_in_force == "timed") != bool(attrs.lifetime) or attrs.lifetime >= 24 * HOUR:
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
    """Reject attributes that do not go with the order's cross, or with its having none."""
    attrs = order.attributes
    cross = order.cross
    if attrs.imbalance_only and cross not in ("open", "close"):
        return Rejection("cross", "an imbalance-only order is for the open or the close")
    if cross is None:
        return None
    is_market_on_open = cross == "open" and attrs.peg == "market" and not attrs.peg_offset
    if (attrs.peg and not is_market_on_open) or attrs.discretion_peg or attrs.post_only:
        return Rejection("cross", "a cross order cannot be pegged or post-only")
    if attrs.min_quantity and cross != "extended_close":
        return Rejection("cross", "an order with a minimum quantity takes no part in a cross")
    if (attrs.max_floor or attrs.discretion) and not order.outlives_its_cross:
        return Rejection("cross", "an order that ends with its cross has no reserve or discretion")
    if attrs.lifetime and cross != "halt" and not order.outlives_its_cross:
        return Rejection("cross", "an order that ends with its cross cannot be good till a time")
    return None


def _check_sizes(order: Order) -> Rejection | None:
    """Reject an invalid minimum quantity or reserve size: Rule 4703(e) and (h)."""
    attrs = order.attributes
    lot = order.stock.listing.lot
    if attrs.min_quantity and not lot <= attrs.min_quantity <= order.leaves:
        why = f"a minimum quantity runs from a round lot ({lot:,}) to the order's size"
        return Rejection("min_quantity", why)
    if attrs.min_quantity and attrs.post_only and not attrs.is_midpoint:
        return Rejection("min_quantity", "a post-only order cannot have a minimum quantity")
    if 0 < attrs.max_floor < lot:
        return Rejection("reserve", f"a reserve order shows at least a round lot ({lot:,})")
    if attrs.random_reserve and attrs.random_reserve >= attrs.max_floor // lot * lot:
        return Rejection("reserve", "a random reserve's range must be below its displayed size")
    return None


def _check_discretion(market: Market, order: Order) -> Rejection | None:
    """Reject an invalid discretionary range: Rule 4703(g)."""
    attrs = order.attributes
    end = attrs.discretion
    if attrs.discretion_offset and attrs.discretion_peg in (None, "midpoint"):
        return Rejection("peg", "only a range with a primary or market peg takes an offset")
    if attrs.has_discretion and attrs.post_only:
        return Rejection("other", "a post-only order cannot have discretion")
    if end > HIGHEST_PRICE or end != tick_floor(end):
        return Rejection(
            "price", f"{dollars(end)} is no valid price for discretion", is_malformed=True
        )
    if end and not attrs.peg and end != order.limit and order.accepts(end):
        return Rejection("price", f"discretion to {dollars(end)} is short of the order's own price")
    if attrs.discretion_peg and market.phase != "market":
        return Rejection("pegging", "pegs are taken in market hours only")
    return None


def _check_peg(market: Market, order: Order) -> Rejection | None:
    """Reject a peg that is invalid, or that cannot be priced now: Rules 4702(b)(5) and 4703(d)."""
    attrs = order.attributes
    stock = order.stock
    if attrs.peg_offset and (attrs.peg is None or attrs.is_midpoint):
        return Rejection("peg", "only a primary or market peg takes an offset")
    if attrs.peg is None or order.cross:
        return None
    if attrs.post_only and not attrs.is_midpoint:
        return Rejection("peg", "of the pegs, only a midpoint can be post-only")
    if market.phase != "market":
        return Rejection("pegging", "pegs are taken in market hours only")
    if attrs.is_midpoint and stock.halt:
        why = f"{stock.symbol} is {stock.halt.state}, so it takes no midpoint pegs"
        return Rejection("halted", why)
    quote = peg_quote(stock)
    if attrs.is_midpoint and all(quote) and not midpoint(quote, is_buy=True):
        return Rejection("crossed", "the quote is crossed, so it has no midpoint")
    price = own_price(order, quote)
    if price == UNPRICED and (attrs.is_midpoint or order.time_in_force == "ioc"):
        return Rejection("no_quote", f"{stock.symbol} has no quote for the peg to follow")
    if attrs.post_only and (order.limit is None or price <= DOLLAR):
        why = "a midpoint post-only order needs a limit, and a price above $1"
        return Rejection("midpoint_price", why)
    return None
