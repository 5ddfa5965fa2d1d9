"""The Closing Cross: Rule 4754(b)."""

from msgspec.structs import replace

from ..cross.fills import execute
from ..cross.ordinary import OrdinaryCross
from ..cross.scheduled import ScheduledCross, settle_leftovers
from ..halts.halt import halt_of
from ..market import Market
from ..stock import Stock
from ..trading.compliance import refill_after_cross
from ..trading.resting import cancel_each
from ..trading.uncrossing import resume_matching
from ..trading.waiting import enter_due
from .extended_close import begin_extended_close
from .midpoint_close import set_official_close


def close_stock(market: Market, stock: Stock, recorded: ScheduledCross | None = None) -> None:
    halt, price, winners = halt_of(stock), 0, []
    cross, stock.on_close.awaits_capture = recorded, False
    if halt and not cross:
        cross = None if halt.blocker else halt.closing_cross()
    elif stock.on_close and not (cross or stock.operational_halt):
        cross = OrdinaryCross(market, stock, "close")
    if cross:
        price, winners = cross.clearing().price, cross.winners()

    fills, printed = execute(market, stock, "close", price, winners)
    if halt and cross:
        halt.resume(fills, printed)
    else:  # As on the real feed: the fills, then the print.
        market.events += [*fills, printed]
        refill_after_cross(market, fills)
    set_official_close(market, printed, was_halted=bool(halt or stock.operational_halt))

    if printed.shares and stock.official_close and not stock.listing.is_listed_elsewhere:
        begin_extended_close(market, stock, stock.official_close)  # Rule 4755(b)(2)
    settle_leftovers(market, stock.on_close, "unfilled_in_cross")
    _end_market_hours(market, stock)
    if stock.halt and halt:
        halt.miss_the_close()
    if halt or printed.shares:
        resume_matching(market, stock)
    stock.settle()
    enter_due(market, stock)


def _end_market_hours(market: Market, stock: Stock) -> None:
    orders = stock.orders()
    immediate = (o for o in orders if o.time_in_force == "ioc" and o.cross != "extended_close")
    cancel_each(market, immediate, "ioc")  # Rule 4753(e)
    for order in orders:
        if order.attributes.peg == "fixed_midpoint" and not order.attributes.post_only:
            order.attributes = replace(order.attributes, peg=None)  # Rule 4703(d)
            order.limit = order.price
            if order.resting_in:
                order.resting_in.tell(order)
    cancel_each(market, (o for o in orders if o.leaves and o.ends_at_the_close), "expired")
