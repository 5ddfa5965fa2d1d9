"""The Opening Cross: Rule 4752(d)."""

from ..cross.fills import execute
from ..cross.ordinary import OrdinaryCross
from ..cross.scheduled import ScheduledCross, settle_leftovers
from ..events import Notice
from ..market import Market
from ..orders import CancelReason
from ..prices import Price, dollars
from ..stock import Stock
from ..trading.changes import carry_out_held
from ..trading.compliance import refill_after_cross
from ..trading.entry import follower
from ..trading.protections import arm_short_sale_trigger
from ..trading.resting import cancel_each
from ..trading.uncrossing import resume_matching
from ..trading.waiting import enter_due


def open_stock(market: Market, stock: Stock, recorded: ScheduledCross | None = None) -> None:
    waiting, price, winners = stock.on_open, 0, []
    waiting.awaits_capture = False
    reason: CancelReason = "unfilled_in_cross"
    if stock.halt or stock.operational_halt:
        reason = "halted_at_open"
    elif recorded:
        price, winners = recorded.anchor, recorded.winners()
    elif waiting:
        cross = OrdinaryCross(market, stock, "open")
        clearing = cross.clearing()
        if not clearing.paired or passes_a_price_test(market, cross, clearing.price):
            price, winners = clearing.price, cross.winners()
        else:
            failure = f"{dollars(clearing.price)} fails all three opening price tests"
            market.emit(Notice(f"{stock.symbol} has no Opening Cross: {failure}"))
            cancel_each(market, waiting.orders(), "price_protection")

    # As on the real feed: the fills, the print, then the orders that waited for the open.
    fills, printed = execute(market, stock, "open", price, winners)
    market.events += [*fills, printed]
    refill_after_cross(market, fills)
    settle_leftovers(market, waiting, reason)
    stock.tape.opened_at = printed.price or None
    stock.settle()
    begin_market_hours(market, stock)
    enter_due(market, stock)
    if printed.shares:
        resume_matching(market, stock)


def begin_market_hours(market: Market, stock: Stock) -> None:
    """With or without a cross."""
    arm_short_sale_trigger(market, stock)
    if market.rules.protections:
        follower(market, stock)
    carry_out_held(stock)


def passes_a_price_test(market: Market, cross: OrdinaryCross, price: Price) -> bool:
    """Rule 4752(d)(2)(F): one of the three is enough."""
    stock, close = cross.stock, cross.stock.listing.previous_close
    is_recent = stock.tape.traded_between(market.rules.recent_sale_from, market.now)
    benchmarks = (
        close,  # Test A
        stock.tape.last_sale if is_recent else None,  # Test B
        cross.bid if price > (close or 0) else cross.ask,  # Test C
    )
    return any(mark and abs(price - mark) <= cross.tolerance(mark) for mark in benchmarks)
