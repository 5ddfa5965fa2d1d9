"""The Closing Cross: Rule 4754(b)."""

from ..cross.fills import execute
from ..market import Market
from ..stock import Stock
from ..trading.matching import uncross
from ..trading.reserve import refill_all
from ..trading.resting import cancel_each
from .auction import Auction, cancel_leftovers
from .extended_close import begin_extended_close
from .halted_close import halted_close
from .ordinary import OrdinaryAuction


def close_stock(market: Market, stock: Stock, recorded: Auction | None = None) -> None:
    halt, price, winners = stock.halt, 0, []
    auction, stock.on_close.awaits_capture = recorded, False
    if halt and not auction:
        auction = None if halt.blocker else halted_close(halt)
    elif stock.on_close and not (auction or stock.operational_halt):
        auction = OrdinaryAuction(market, stock, "close")
    if auction:
        clearing = auction.clearing()
        price, winners = clearing.price, auction.winners(clearing)

    fills, printed = execute(market, stock, "close", price, winners)
    if halt and auction:
        halt.resume(fills, printed)
    else:  # Our choice: in the order of the Opening Cross.
        market.events += [*fills, printed]
        refill_all(market, fills)
    stock.closing_match = printed.match

    if printed.shares:
        begin_extended_close(market, stock, printed.price)
    cancel_leftovers(market, stock.on_close, "unfilled_in_cross")
    orders = stock.orders()
    cancel_each(
        market,
        (o for o in orders if o.time_in_force == "ioc" and o.cross != "extended_close"),
        "ioc",
    )  # Rule 4753(e)
    cancel_each(market, (o for o in orders if o.leaves and o.ends_at_the_close), "expired")
    if stock.halt is None:
        uncross(market, stock)
    elif stock.halt.closes:  # It was blocked at 16:00. Our choice: it reopens after hours, afresh.
        stock.halt.closes = False
        stock.halt.start_quoting()
    stock.settle()
