"""The Closing Cross: Rule 4754(b)."""

from msgspec.structs import replace

from ..cross.fills import execute
from ..cross.ordinary import OrdinaryCross
from ..cross.scheduled import ScheduledCross, cancel_or_keep_leftovers
from ..halts.halt import halt_of
from ..market import Market
from ..stock import Stock
from ..trading.compliance import refill_after_cross
from ..trading.resting import cancel_all
from ..trading.uncrossing import resume_matching
from ..trading.waiting import enter_due
from .extended_close import begin_extended_close
from .midpoint_close import set_official_close


def close_stock(market: Market, stock: Stock, recorded: ScheduledCross | None = None) -> None:
    """Run a stock's Closing Cross, set its official close, and end its market hours.

    `recorded` is the cross from a capture, which runs in place of our own.
    """
    halt = halt_of(stock)
    stock.on_close.awaits_capture = False
    cross = recorded or _closing_cross(market, stock)
    price = cross.clearing().price if cross else 0
    allocated_lots = cross.allocated_lots() if cross else []

    fills, printed = execute(market, stock, "close", price, allocated_lots)
    if halt and cross:
        halt.resume(fills, printed)
    else:  # As on the real feed: the fills, then the print.
        market.events += [*fills, printed]
        refill_after_cross(market, fills)
    set_official_close(market, printed, was_halted=bool(halt or stock.operational_halt))

    if printed.shares and stock.official_close and not stock.listing.is_listed_elsewhere:
        begin_extended_close(market, stock, stock.official_close)  # Rule 4755(b)(2)
    cancel_or_keep_leftovers(market, stock.on_close, "unfilled_in_cross")
    _end_market_hours(market, stock)
    if stock.halt and halt:
        halt.handle_missed_close()
    if halt or printed.shares:
        resume_matching(market, stock)
    stock.settle()
    enter_due(market, stock)


def _closing_cross(market: Market, stock: Stock) -> ScheduledCross | None:
    """Return the cross that closes the stock, or None if it is blocked or has no orders for one."""
    if halt := halt_of(stock):
        return None if halt.blocker else halt.closing_cross()
    if stock.on_close and not stock.operational_halt:
        return OrdinaryCross(market, stock, "close")
    return None


def _end_market_hours(market: Market, stock: Stock) -> None:
    """Cancel the orders that end at the close, and turn fixed midpoint pegs into limit orders."""
    orders = stock.orders()
    immediate = [
        order
        for order in orders
        if order.time_in_force == "ioc" and order.cross != "extended_close"
    ]
    cancel_all(market, immediate, "ioc")  # Rule 4753(e)
    for order in orders:
        if order.attributes.peg == "fixed_midpoint" and not order.attributes.post_only:
            order.attributes = replace(order.attributes, peg=None)  # Rule 4703(d)
            order.limit = order.price
            if order.resting_in:
                order.resting_in.notify_watchers(order)
    expired = [order for order in orders if order.leaves and order.ends_at_the_close]
    cancel_all(market, expired, "expired")
