"""Which commands the page offers, and what it says of a stock that is not trading."""

from ....engine.halts.halt import halt_of
from ....engine.halts.reopenings import breaker_refusal
from ....engine.market import Market
from ....engine.stock import Stock
from ....engine.times import Time

LAUNCH_MOVES = "schedule", "bands", "ready", "not_ready", "approve", "confirm", "extend", "postpone"


def stock_moves(market: Market, stock: Stock) -> list[str]:
    halt = halt_of(stock)
    possible = {
        "halt": True,
        "quote": halt,
        "pause": market.phase == "market",
        "hold": halt,
        "unhold": halt,
        "operational_halt": not stock.operational_halt,
        "operational_resume": stock.operational_halt,
        "order": not stock.operational_halt,
        "cancel": any(order.stock is stock for order in market.house.orders.values()),
    }
    allowed = halt.moves() if halt else possible
    return [name for name in possible if market.is_open and possible[name] and allowed.get(name)]


def launch_moves(market: Market, stock: Stock) -> list[str]:
    allowed = halt.moves() if market.is_open and (halt := halt_of(stock)) else {}
    return [name for name in LAUNCH_MOVES if allowed.get(name)]


def breaker_levels(market: Market) -> list[int]:
    return [level for level in (1, 2, 3) if not breaker_refusal(market, level)]


def why(stock: Stock) -> str | None:
    if halt := halt_of(stock):
        return halt.why()
    return "It is in an operational halt." if stock.operational_halt else None


def next_check(stock: Stock) -> Time | None:
    return halt.next_check() if (halt := halt_of(stock)) else None
