"""Whether an order can be accepted. Nasdaq publishes the reject codes, not the order of checks."""

from ..market import Market
from ..orders import Order, Rejection
from ..prices import CENT, DOLLAR, HIGHEST_PRICE, LOWEST_PRICE, dollars
from ..stock import Stock
from ..times import clock
from ..values import SHARES_MAX


def check(market: Market, order: Order) -> Rejection | None:
    limit = order.limit
    if not market.is_open:
        hours = f"{clock(market.rules.system_open)} to {clock(market.rules.system_close)}"
        return Rejection("closed", f"orders are taken from {hours}")
    if not 0 < order.leaves <= SHARES_MAX:
        return Rejection("shares", f"{order.leaves:,} shares is not from 1 to {SHARES_MAX:,}")
    if limit is None:
        if order.cross is None and order.desk is not market.house:
            return Rejection("price", "a market price needs a cross type")
    elif not LOWEST_PRICE <= limit <= HIGHEST_PRICE:
        return Rejection("price", f"{dollars(limit)} is not from $0.0001 to $199,999.99")
    elif limit > DOLLAR and limit % CENT:
        return Rejection("price", f"{dollars(limit)} is not a whole cent, as it must be from $1 up")
    stock = order.stock
    if order.cross == "halt" and stock.halt is None:
        return Rejection("cross", f"{stock.symbol} is not halted, so it has no halt cross")
    return _check_stock(stock) if stock.halt or stock.operational_halt else None


def _check_stock(stock: Stock) -> Rejection | None:
    if stock.operational_halt:
        return Rejection("halted", f"{stock.symbol} is in an operational halt")
    return stock.halt.refusal() if stock.halt else None


def lock_on(market: Market, order: Order) -> str | None:
    """Why the order cannot be cancelled or changed now."""
    halt = order.stock.halt
    return f"{order.stock.symbol}'s book is frozen" if halt and halt.frozen else None


def check_replaceable(market: Market, order: Order) -> Rejection | None:
    if why := lock_on(market, order):
        return Rejection("locked", why)
    return _check_stock(order.stock)
