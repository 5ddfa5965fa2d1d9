"""One sentence on why a stock has not opened."""

from ...engine.halts.breaker import ClosedForTheDay
from ...engine.halts.collared import CollaredHalt
from ...engine.halts.halt import Halt
from ...engine.halts.volatility import VolatilityTested
from ...engine.launches.capital_raise import CapitalRaise
from ...engine.launches.etp import EtpLaunch
from ...engine.launches.ipo import Ipo
from ...engine.launches.ipo_pre_2013 import IpoPre2013
from ...engine.launches.launch import Launch
from ...engine.prices import dollars
from ...engine.stock import Stock
from ...engine.times import clock
from .next_check import is_bound_for_the_close, next_check


def why(stock: Stock) -> str | None:
    halt = stock.halt
    if halt is None:
        return "It is in an operational halt." if stock.operational_halt else None
    due = next_check(halt) if halt.state != "halted" else None
    text = _stopped(halt) or _fault_in_the_book(halt) or _what_is_left(halt)
    return f"{text[0].upper()}{text[1:]}" + (f"; next check {clock(due)[:8]}." if due else ".")


def _stopped(halt: Halt) -> str | None:
    if isinstance(halt, ClosedForTheDay):
        return "a level 3 circuit breaker has closed the market for the day"
    if not halt.market.is_open:
        return "it is outside system hours"
    if halt.is_recorded:
        return "it will reopen when the capture does"
    if halt.state == "halted":
        quote_at = halt.quote_at if isinstance(halt, Launch) else None
        return f"quoting begins at {clock(quote_at)[:8]}" if quote_at else "quoting has not begun"
    if halt.closes and not halt.blocker:
        return "it is quoting after the cut-off, so it reopens in the Closing Cross"
    return halt.blocker


def _fault_in_the_book(halt: Halt) -> str | None:
    if fault := halt.market_order_fault():
        return fault
    if isinstance(halt, CollaredHalt) and halt.collars and (pressure := halt.order_imbalance()):
        price = dollars(halt.clearing().price)
        lower, upper = dollars(halt.collars.lower), dollars(halt.collars.upper)
        if pressure == "buy":
            return f"{price} is above the upper collar of {upper}"
        return f"{price} is below the lower collar of {lower}"
    return halt.order_imbalance() if isinstance(halt, VolatilityTested) else None


def _what_is_left(halt: Halt) -> str:
    if isinstance(halt, Launch) and (text := _left_of_a_launch(halt)):
        return text
    if is_bound_for_the_close(halt):
        return "it will still be quoting at the cut-off, so it reopens in the Closing Cross"
    if (due := next_check(halt)) is None:
        return "system hours end before this period does"
    if due == halt.noii_due:
        return "nothing is in the way now"
    return "nothing is in the way, but this period must run in full"


def _left_of_a_launch(launch: Launch) -> str | None:
    if isinstance(launch, IpoPre2013):
        if launch.period_ends is None:
            return "it opens after a random delay"
        if launch.extension_requested:
            return "its underwriter has asked for another period"
        return "this period must run in full, and a random delay follows"
    if not launch.pre_launch:
        return "its Display Only Period must run in full"
    if launch.frozen:
        return "the company must confirm a price outside its range"
    if isinstance(launch, CapitalRaise) and (
        fault := launch.price_fault(launch.indication().reference)
    ):
        return fault
    is_etp_waiting = isinstance(launch, EtpLaunch) and launch.market.now < launch.checks_run_from
    if isinstance(launch, EtpLaunch | Ipo) and (
        is_etp_waiting or (isinstance(launch, Ipo) and launch.is_ready)
    ):
        return launch.failed_check() or "both checks would pass; it waits for its agent to approve"
    if launch.is_ready or isinstance(launch, EtpLaunch):
        return None
    return "it waits for its agent to say that it is ready"
