"""Whether an order's attributes make sense together: Rule 4703."""

from ..market import Market
from ..orders import Order, Rejection
from ..times import HOUR
from .pricing import peg_price, peg_quote


def check_attributes(market: Market, order: Order) -> Rejection | None:
    asked, lot = order.attributes, order.stock.listing.round_lot
    if (order.time_in_force == "timed") != (
        0 < asked.lifetime < 24 * HOUR
    ) or asked.lifetime >= 24 * HOUR:
        return Rejection(
            "other", "a good-till-time order, and no other, needs a life of under a day"
        )
    if asked.imbalance_only and order.cross not in ("open", "close"):
        return Rejection("cross", "an imbalance-only order is for the open or the close")
    if order.cross and (asked.peg or asked.post_only or asked.max_floor or asked.min_quantity):
        return Rejection("cross", "a cross order cannot have a peg, post-only, reserve or minimum")
    if asked.lifetime and order.cross not in (None, "halt"):
        return Rejection("cross", "an order for a scheduled cross cannot be good till a time")
    if asked.min_quantity % lot or asked.min_quantity > order.leaves:
        return Rejection(
            "min_quantity", "a minimum quantity is in round lots, up to the order's size"
        )
    if asked.min_quantity and asked.post_only:
        return Rejection("min_quantity", "a post-only order cannot have a minimum quantity")
    if asked.max_floor % lot or (asked.max_floor and not order.is_displayable):
        return Rejection("reserve", "a reserve order must be displayed, in round lots")
    if asked.peg_offset and asked.peg in (None, "midpoint"):
        return Rejection("peg", "only a primary or market peg takes an offset")
    return _check_peg(market, order) if asked.peg else None


def _check_peg(market: Market, order: Order) -> Rejection | None:
    stock = order.stock
    if order.attributes.post_only:
        return Rejection("peg", "a post-only peg is not supported")
    if market.phase != "market":
        return Rejection("pegging", "pegs are taken in market hours only")
    if stock.halt:
        return Rejection("halted", f"{stock.symbol} is {stock.halt.state}, so it takes no pegs")
    if peg_price(order) is None:
        bid, ask = peg_quote(stock)
        if bid and ask:
            return Rejection("crossed", "the quote is crossed, so it has no midpoint")
        return Rejection("no_quote", f"{stock.symbol} has no quote for the peg to follow")
    return None
