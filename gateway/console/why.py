"""One sentence on why a stock has not opened."""

from ...engine.halts.breaker import ClosedForTheDay
from ...engine.halts.collared import CollaredHalt
from ...engine.halts.halt import Halt
from ...engine.halts.volatility import VolatilityTested
from ...engine.launches.capital_raise import CapitalRaise
from ...engine.launches.etp import EtpLaunch
from ...engine.launches.launch import Launch
from ...engine.launches.validation import ValidatedLaunch
from ...engine.prices import dollars
from ...engine.stock import Stock
from ...engine.times import Time, clock


def next_check(halt: Halt) -> Time | None:
    """When something will next be decided with nobody doing anything."""
    now, due = halt.market.now, halt.period_ends
    if isinstance(halt, Launch) and halt.state == "halted":
        due = halt.quote_at
    elif isinstance(halt, EtpLaunch) and halt.pre_launch:
        due = halt.checks_run_from
    elif _may_end_any_second(halt):
        due = halt.noii_due
    return due if due and due > now else None


def _may_end_any_second(halt: Halt) -> bool:
    if not isinstance(halt, CollaredHalt) or halt.closes or halt.blocker or halt.is_recorded:
        return False
    return bool(halt.collars and halt.collars.extension >= 2 and halt.is_balanced())


def why(stock: Stock) -> str | None:
    halt = stock.halt
    if halt is None:
        return "It is in an operational halt." if stock.operational_halt else None
    due = next_check(halt)
    text = _obstacle(halt) + (
        f"; next check {clock(due)[:8]}" if due and halt.state != "halted" else ""
    )
    return f"{text[0].upper()}{text[1:]}."


def _obstacle(halt: Halt) -> str:
    if isinstance(halt, ClosedForTheDay):
        return "a level 3 circuit breaker has closed the market for the day"
    if not halt.market.is_open:
        return "it is outside system hours"
    if halt.is_recorded:
        return "it will reopen when the capture does"
    if halt.state == "halted":
        quote_at = halt.quote_at if isinstance(halt, Launch) else None
        return f"quoting begins at {clock(quote_at)[:8]}" if quote_at else "quoting has not begun"
    if halt.blocker:
        return halt.blocker
    if halt.closes:
        return "it was still quoting at the cut-off, so it reopens in the Closing Cross"
    cross = halt.clearing()
    if cross.market_shares_left:
        side = "buy" if cross.market_buys_left else "sell"
        return f"{cross.market_shares_left:,} shares of market orders to {side} would not fill"
    if isinstance(halt, CollaredHalt) and halt.collars and (pressure := halt.order_imbalance()):
        if pressure == "buy":
            return (
                f"{dollars(cross.price)} is above the upper collar of {dollars(halt.collars.upper)}"
            )
        return f"{dollars(cross.price)} is below the lower collar of {dollars(halt.collars.lower)}"
    if isinstance(halt, VolatilityTested) and (fault := halt.order_imbalance()):
        return fault
    if isinstance(halt, Launch) and halt.pre_launch:
        return _launch_obstacle(halt)
    if _may_end_any_second(halt):
        return "nothing is in the way now"
    return "nothing is in the way, but this period must run in full"


def _launch_obstacle(launch: Launch) -> str:
    if launch.frozen:
        return "the company must confirm a price outside its range"
    if isinstance(launch, CapitalRaise) and (
        fault := launch.price_fault(launch.indication().reference)
    ):
        return fault
    if isinstance(launch, ValidatedLaunch) and (launch.is_ready or isinstance(launch, EtpLaunch)):
        return launch.failed_check() or "both checks would pass; it waits for its agent to approve"
    return "it waits for its agent to say that it is ready"
