"""The Opening Cross: Rule 4752(d)."""

from ..cross.fills import execute
from ..cross.ordinary import OrdinaryCross
from ..cross.scheduled import ScheduledCross, cancel_or_keep_leftovers
from ..events import Notice
from ..market import Market
from ..orders import CancelReason
from ..prices import Price, dollars
from ..stock import Stock
from ..trading.changes import run_held_changes
from ..trading.compliance import refill_after_cross
from ..trading.entry import ensure_repricer
from ..trading.protections import arm_short_sale_trigger
from ..trading.resting import cancel_all
from ..trading.uncrossing import resume_matching
from ..trading.waiting import enter_due


def open_stock(market: Market, stock: Stock, recorded: ScheduledCross | None = None) -> None:
    """Run a stock's Opening Cross, then bring in the orders and changes that waited for it.

    `recorded` is the cross from a capture, which runs in place of our own.
    """
    waiting = stock.on_open
    waiting.awaits_capture = False
    price = 0
    allocated_lots = []
    reason: CancelReason = "unfilled_in_cross"
    if stock.halt or stock.operational_halt:
        reason = "halted_at_open"
    elif recorded:
        price = recorded.anchor  # The price that the capture recorded
        allocated_lots = recorded.allocated_lots()
    elif waiting:  # It holds orders.
        cross = OrdinaryCross(market, stock, "open")
        clearing = cross.clearing()
        if not clearing.paired or passes_a_price_test(market, cross, clearing.price):
            price = clearing.price
            allocated_lots = cross.allocated_lots()
        else:
            failure = f"{dollars(clearing.price)} fails all three opening price tests"
            market.emit(Notice(f"{stock.symbol} has no Opening Cross: {failure}"))
            cancel_all(market, waiting.orders(), "price_protection")

    # As on the real feed: the fills, the print, then the orders that waited for the open.
    fills, printed = execute(market, stock, "open", price, allocated_lots)
    market.events += [*fills, printed]
    refill_after_cross(market, fills)
    cancel_or_keep_leftovers(market, waiting, reason)
    stock.tape.opening_price = printed.price or None
    stock.settle()
    arm_protections_and_run_held_changes(market, stock)
    enter_due(market, stock)
    if printed.shares:
        resume_matching(market, stock)


def arm_protections_and_run_held_changes(market: Market, stock: Stock) -> None:
    """Arm the stock's short sale trigger, and run the changes that were held for the open.

    Each stock needs this as its market hours begin, whether or not it had an Opening Cross.
    """
    arm_short_sale_trigger(market, stock)
    if market.rules.protections:  # Any trade may now start the price test, and move short sales.
        ensure_repricer(market, stock)
    run_held_changes(stock)


def passes_a_price_test(market: Market, cross: OrdinaryCross, price: Price) -> bool:
    """Whether the opening price is near enough one of three benchmarks: Rule 4752(d)(2)(F)."""
    stock = cross.stock
    close = stock.listing.previous_close
    is_recent = stock.tape.traded_between(market.rules.recent_sale_from, market.now)
    benchmarks = (
        close,  # Test A
        stock.tape.last_sale if is_recent else None,  # Test B
        cross.bid if price > (close or 0) else cross.ask,  # Test C
    )
    return any(
        benchmark and abs(price - benchmark) <= cross.tolerance(benchmark)
        for benchmark in benchmarks
    )
