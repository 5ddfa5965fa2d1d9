"""Checks whether an order can be accepted, cancelled or replaced.

Nasdaq publishes the reject codes, but not the order in which it makes its checks.
"""

from ..market import Market
from ..orders import PLAIN, Order, Rejection
from ..prices import CENT, DOLLAR, HIGHEST_PRICE, LOWEST_PRICE, dollars
from ..stock import Stock
from ..times import format_time
from ..values import SHARES_MAX
from .attribute_checks import check_attributes
from .cutoffs import check_extended_close, check_on_cross, is_past_its_cross, locked_since
from .protections import protection_against


def find_rejection(market: Market, order: Order) -> Rejection | None:
    """Return the reason to reject a new order, or None if it can be accepted."""
    limit = order.limit
    stock = order.stock
    if not market.is_open:
        hours = (
            f"{format_time(market.rules.system_open)} to {format_time(market.rules.system_close)}"
        )
        return Rejection("closed", f"orders are taken from {hours}")
    if not 0 < order.leaves <= SHARES_MAX:
        return Rejection(
            "shares", f"{order.leaves:,} shares is not from 1 to {SHARES_MAX:,}", is_malformed=True
        )
    if limit is None:
        if not (order.cross or order.attributes.peg or order.desk.is_house):
            return Rejection("price", "a market price needs a cross type or a peg")
    elif not LOWEST_PRICE <= limit <= HIGHEST_PRICE:
        return Rejection(
            "price", f"{dollars(limit)} is not from $0.0001 to $199,999.99", is_malformed=True
        )
    elif limit > DOLLAR and limit % CENT:
        return Rejection(
            "price",
            f"{dollars(limit)} is not a whole cent, as it must be from $1 up",
            is_malformed=True,
        )
    if (stock.halt or stock.operational_halt) and (rejection := _check_stock(stock)):
        return rejection
    is_plain = order.attributes is PLAIN and order.time_in_force != "timed"
    if not is_plain and (rejection := check_attributes(market, order)):
        return rejection
    if stock.halt and (rejection := stock.halt.check_order(order)):
        return rejection
    is_for_cross = order.cross and not is_past_its_cross(market, order)
    if is_for_cross and (rejection := _check_cross(market, order)):
        return rejection
    if market.rules.protections and (rejection := protection_against(market, order)):
        return rejection
    if order.time_in_force == "after_hours" and not is_for_cross:
        return Rejection("other", "the after-hours time in force is for orders at the close")
    return None


def _check_cross(market: Market, order: Order) -> Rejection | None:
    """Reject an order for a cross that is not taking such orders now."""
    if order.cross == "extended_close":
        return check_extended_close(order)
    if order.cross != "halt":
        return check_on_cross(market, order)
    if order.stock.halt is None:
        why = f"{order.stock.symbol} is not halted, so it has no halt cross"
        return Rejection("cross", why)
    return None


def _check_stock(stock: Stock) -> Rejection | None:
    """Reject any order if the stock is stopped in a way that takes none."""
    if stock.operational_halt:
        return Rejection("halted", f"{stock.symbol} is in an operational halt")
    return stock.halt.refusal() if stock.halt else None


def lock_reason(market: Market, order: Order) -> str | None:
    """Return why the order cannot be cancelled or changed now, or None if it can."""
    if order.cross and (cutoff := locked_since(market, order)):
        return f"orders for the {order.cross} are locked in from {format_time(cutoff)}"
    halt = order.stock.halt
    return f"{order.stock.symbol}'s book is frozen" if halt and halt.is_frozen else None


def check_replaceable(market: Market, order: Order) -> Rejection | None:
    """Return why the order cannot be replaced now, whatever the new terms, or None."""
    if why := lock_reason(market, order):
        return Rejection("locked", why)
    return _check_stock(order.stock)
