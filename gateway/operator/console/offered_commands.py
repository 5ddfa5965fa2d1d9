"""Which commands the console offers now, and what it says of a stock that is not trading."""

from ....engine.halts.halt import halt_of
from ....engine.halts.reopenings import breaker_refusal
from ....engine.market import Market
from ....engine.stock import Stock
from ....engine.times import Time

LAUNCH_COMMANDS = (
    "schedule",
    "bands",
    "ready",
    "not_ready",
    "approve",
    "confirm",
    "extend",
    "postpone",
)


def stock_commands(market: Market, stock: Stock) -> list[str]:
    """Return the names of the operator's commands that the stock's state allows now."""
    if not market.is_open:
        return []
    halt = halt_of(stock)
    is_halted = halt is not None
    applies = {
        "halt": True,
        "quote": is_halted,
        "pause": market.phase == "market",
        "hold": is_halted,
        "unhold": is_halted,
        "operational_halt": not stock.operational_halt,
        "operational_resume": stock.operational_halt,
        "order": not stock.operational_halt,
        "cancel": any(order.stock is stock for order in market.house.orders.values()),
    }
    names = [name for name in applies if applies[name]]
    if halt is None:
        return names
    allowed_by_halt = halt.allowed_commands()
    return [name for name in names if allowed_by_halt.get(name)]


def launch_commands(market: Market, stock: Stock) -> list[str]:
    """Return the names of the launch agent's commands that the stock's state allows now."""
    halt = halt_of(stock)
    if halt is None or not market.is_open:
        return []
    allowed = halt.allowed_commands()
    return [name for name in LAUNCH_COMMANDS if allowed.get(name)]


def breaker_levels(market: Market) -> list[int]:
    """Return the levels of the market-wide circuit breaker that could trip now."""
    return [level for level in (1, 2, 3) if not breaker_refusal(market, level)]


def why_not_trading(stock: Stock) -> str | None:
    """Return a sentence on why the stock is not trading, or None if it is."""
    if halt := halt_of(stock):
        return halt.why()
    return "It is in an operational halt." if stock.operational_halt else None


def next_check(stock: Stock) -> Time | None:
    """Return when a halted stock is next considered for reopening, or None if no time is set."""
    halt = halt_of(stock)
    return halt.next_check() if halt else None
