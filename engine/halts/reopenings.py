"""Stops a stock under the right rule, and settles which of two colliding stops prevails."""

from typing import Literal

from ..bands import Bands
from ..errors import RefusedError
from ..events import BreakerTripped
from ..market import Market
from ..prices import Price
from ..stock import Stock
from ..times import NEVER, format_time
from .breaker import BreakerHalt, ClosedForTheDay
from .elsewhere import HaltElsewhere
from .halt import Halt, halt_of
from .news import NewsHalt
from .pause import LuldPause
from .uncollared import UncollaredHalt, UncollaredPause


class GivenReference:
    """The reference price that the operator gave for a halt. One that takes over inherits it."""

    halt: Halt | None = None
    price: Price | None = None


def begin_halt(market: Market, stock: Stock, reason: str, given_reference: Price | None) -> None:
    """Halt the stock under the era's rule, taking over from any pause, breaker or earlier halt."""
    earlier = halt_of(stock)
    given = stock.rule_state(GivenReference)
    if earlier:
        earlier.check_takeover(reason)
    if stock.listing.is_listed_elsewhere:
        HaltElsewhere(market, stock, anchor=0).begin("halted", reason)
        return
    if not given_reference:
        given_reference = given.price if earlier is given.halt else None
    reference = given_reference or stock.tape.last_sale or stock.listing.base_price
    if reference is None:
        raise RefusedError(
            f"{stock.symbol} has no last sale and no previous close: give a reference_price"
        )
    halt: Halt
    if market.rules.era == "2025":
        halt = NewsHalt(market, stock, reference)
        halt.given_reference = given_reference
    else:
        halt = UncollaredHalt(market, stock, reference, market.rules.display_only_period)
    given.halt = halt
    given.price = given_reference
    halt.begin("halted", reason)


def begin_pause(
    market: Market, stock: Stock, direction: Literal["up", "down"], bands: Bands
) -> None:
    """Begin a LULD pause. It takes quotes at once, and never passes through the quoting state."""
    if stock.listing.is_listed_elsewhere:  # The real feed gives such a pause no reason.
        stop = HaltElsewhere(market, stock, anchor=0)
        stop.begin("halted", reason="")
        stop.last_for(market.rules.display_only_period)
        return
    pause: Halt
    if market.rules.era == "2025":
        pause = LuldPause(market, stock, direction, bands)
    else:
        pause = UncollaredPause(market, stock, bands.upper if direction == "up" else bands.lower)
    pause.begin("paused", "LUDP")
    pause.start_quoting()


def breaker_refusal(market: Market, level: int) -> str | None:
    """Return why a breaker of that level cannot trip now, or None: Rule 4121(a) and (b)."""
    latest = market.rules.market_close - market.rules.last_breaker_before_close
    if market.phase != "market":
        return "a circuit breaker trips only in market hours"
    if level <= market.breaker_level:
        return f"level {market.breaker_level} has already tripped today"
    if level < 3 and market.now > latest:
        return f"after {format_time(latest)} only level 3 stops the market"
    return None


def trip_breaker(market: Market, level: int) -> None:
    """Trip a market-wide circuit breaker and halt the stocks, or raise `RefusedError`."""
    if why := breaker_refusal(market, level):
        raise RefusedError(why)
    market.breaker_level = level
    market.breaker_ends = NEVER if level == 3 else market.now + market.rules.breaker_period
    market.emit(BreakerTripped(level))
    for stock in market.stocks.values():
        # Our choice: a halt or a launch keeps its own procedure, but must wait for the breaker.
        halt = halt_of(stock)
        is_timed = isinstance(halt, HaltElsewhere) and halt.period_ends
        if level == 3 or halt is None or is_timed or halt.reason in ("LUDP", "MWCQ"):
            halt_for_breaker(market, stock)


def halt_for_breaker(market: Market, stock: Stock) -> None:
    """Halt one stock for the breaker in force, and start its reopening unless that is level 3."""
    rules = market.rules
    tape = stock.tape
    reason = f"MWC{market.breaker_level}"
    if market.breaker_level == 3:
        ClosedForTheDay(market, stock, anchor=0).begin("halted", reason)
        return
    if stock.listing.is_listed_elsewhere:
        stop = HaltElsewhere(market, stock, anchor=0)
        stop.begin("halted", reason)
        stop.last_for(market.breaker_ends - market.now)
        return
    # Rule 4121(d)(1)(A): the last sale after 09:15, else the previous close.
    recent = tape.last_sale if tape.traded_between(rules.recent_sale_from, market.now) else None
    reference = recent or stock.listing.base_price or tape.last_sale
    halt: Halt
    if rules.era == "2025" and reference:
        halt = BreakerHalt(market, stock, reference)
    else:
        halt = UncollaredHalt(market, stock, reference or 0, rules.breaker_period)
    halt.begin("halted", reason)
    halt.begin_display_only("MWCQ")
