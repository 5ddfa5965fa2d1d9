"""The Closing Cross: Rule 4754(b)."""

from ..cross.fills import execute
from ..cross.ordinary import OrdinaryCross
from ..cross.scheduled import ScheduledCross, cancel_leftovers
from ..halts.halt import halt_of
from ..market import Market
from ..stock import Stock
from ..trading.matching import uncross
from ..trading.reserve import refill_all
from ..trading.resting import cancel_each
from .extended_close import begin_extended_close


def close_stock(market: Market, stock: Stock, recorded: ScheduledCross | None = None) -> None:
    halt, price, winners = halt_of(stock), 0, []
    cross, stock.on_close.awaits_capture = recorded, False
    if halt and not cross:
        cross = None if halt.blocker else halt.closing_cross()
    elif stock.on_close and not (cross or stock.operational_halt):
        cross = OrdinaryCross(market, stock, "close")
    if cross:
        clearing = cross.clearing()
        price, winners = clearing.price, cross.winners(clearing)

    fills, printed = execute(market, stock, "close", price, winners)
    if halt and cross:
        halt.resume(fills, printed)
    else:  # Our choice: in the order of the Opening Cross.
        market.events += [*fills, printed]
        refill_all(market, fills)
    stock.on_close.match = printed.match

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
    elif halt:
        halt.miss_the_close()
    stock.settle()
