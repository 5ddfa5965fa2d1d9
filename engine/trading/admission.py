"""Gives an order that has passed its checks its number, its final terms and its price."""

from msgspec.structs import replace

from ..market import Market
from ..orders import PLAIN, Order
from ..prices import MARKET_BUY, MARKET_SELL, Price
from .cutoffs import admit_on_cross, is_past_its_cross
from .pricing import UNPRICED, entry_placement, own_price
from .protections import peg_collar
from .quotes import is_tested_short_sweep


def admit(market: Market, order: Order) -> Price | None:
    """Number the order, normalize its terms, and set the price at which it enters the book.

    Returns the price to report to its owner, or None for a market order.
    """
    order.id = order.time = market.next_id()
    order.price = order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)
    stock = order.stock
    if order.attributes is PLAIN and not (
        order.cross or stock.bands or stock.protected_quote or order.side == "short"
    ):
        return order.limit
    if order.attributes is not PLAIN:
        _normalize_attributes(market, order)
    if is_past_its_cross(market, order):
        order.cross = None
    if order.cross == "open" or order.cross == "close":
        admit_on_cross(market, order)
    if order.cross not in (None, "halt"):
        return order.limit  # It waits for its cross, at its limit.
    if order.cross is None and order.time_in_force == "day" and market.phase != "market":
        return order.limit  # It is priced when market hours begin.
    if is_tested_short_sweep(order):
        make_immediate(order)
    order.price, order.is_slid = entry_placement(market, order)
    if order.price == UNPRICED or not (order.limit or order.attributes.peg):
        return order.limit
    # Rules 4702(b)(3)(A) and 4763(e)(1): an IOC stops short, but is not repriced.
    return own_price(order) if order.time_in_force == "ioc" else order.price


def make_immediate(order: Order) -> None:
    """Turn the order into an immediate-or-cancel order."""
    order.time_in_force = "ioc"
    order.attributes = replace(order.attributes, lifetime=0)


def _normalize_attributes(market: Market, order: Order) -> None:
    """Adjust the order's attributes, display and time in force as the rules require.

    A peg also gets its collar here, from the quote at its arrival.
    """
    attrs = order.attributes
    if attrs.min_quantity and order.display != "hidden" and not (attrs.is_midpoint or order.cross):
        make_immediate(order)  # Rule 4703(e)
        attrs = order.attributes
    if order.cross == "open" and attrs.peg:  # Rule 4702(b)(8)(B): a market peg stands for MOO.
        attrs = replace(attrs, peg=None, cross_only=True)
    order.attributes = attrs
    if not order.is_displayable:
        order.display = "hidden"
    if attrs.max_floor:  # Rule 4703(h)
        lot = order.stock.listing.lot
        max_floor = 0 if order.display == "hidden" else attrs.max_floor // lot * lot
        order.attributes = replace(attrs, max_floor=max_floor)
    if attrs.peg and not order.collar:
        order.collar = peg_collar(market, order)
