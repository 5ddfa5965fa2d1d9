"""The Opening Cross: Rule 4752(d)."""

from ..cross.fills import execute
from ..events import Notice
from ..market import Market
from ..orders import CancelReason
from ..prices import Price, dollars
from ..stock import Stock
from ..trading.entry import enter_due
from ..trading.reserve import refill_all
from ..trading.resting import cancel_each, lift, park
from .auction import Auction, cancel_leftovers
from .ordinary import OrdinaryAuction


def open_stock(market: Market, stock: Stock, recorded: Auction | None = None) -> None:
    waiting, price, winners = stock.on_open, 0, []
    waiting.awaits_capture = False
    reason: CancelReason = "unfilled_in_cross"
    if stock.halt or stock.operational_halt:
        reason = "halted_at_open"
    elif recorded:
        price, winners = recorded.anchor, recorded.winners(recorded.clearing())
    elif waiting:
        auction = OrdinaryAuction(market, stock, "open")
        clearing = auction.clearing()
        if not clearing.paired or passes_a_price_test(market, auction, clearing.price):
            price, winners = clearing.price, auction.winners(clearing)
        else:
            failure = f"{dollars(clearing.price)} fails all three opening price tests"
            market.emit(Notice(f"{stock.symbol} has no Opening Cross: {failure}"))
            cancel_each(market, waiting.orders(), "price_protection")

    # As on the real feed: the fills, the print, then the orders that waited for the open.
    fills, printed = execute(market, stock, "open", price, winners)
    market.events += [*fills, printed]
    refill_all(market, fills)
    cancel_leftovers(market, waiting, reason)
    for order in waiting.orders():
        lift(market, order)
        park(order, stock.early)
    stock.opened_at = printed.price or None
    stock.settle()
    enter_due(market, stock)


def passes_a_price_test(market: Market, auction: OrdinaryAuction, price: Price) -> bool:
    """Rule 4752(d)(2)(F): one of the three is enough."""
    stock, close = auction.stock, auction.stock.listing.previous_close
    is_recent = stock.tape.traded_between(market.rules.recent_sale_from, market.now)
    benchmarks = (
        close,  # Test A
        stock.tape.last_sale if is_recent else None,  # Test B
        auction.bid if price > (close or 0) else auction.ask,  # Test C
    )
    return any(mark and abs(price - mark) <= auction.tolerance(mark) for mark in benchmarks)
