"""The commands that stop and restart trading."""

from typing import Literal

from ..bands import Bands
from ..errors import RefusedError
from ..events import OperationalHaltChanged
from ..halts.reopenings import begin_halt, begin_pause, trip_breaker
from ..market import Market
from ..prices import tick_floor
from ..trading.waiting import enter_due
from ..values import Dollars
from .base import MarketCommand, SymbolCommand

HaltReason = Literal[
    "T1", "T2", "T5", "T6", "T8", "T12", "H4", "H9", "H10", "H11", "O1", "M1", "M2", ""
]
QuoteReason = Literal["T3", "T7", "R1", "R2", "R4", "R9", "C3", "C4", "C9", "C11"]


class HaltStock(SymbolCommand, frozen=True, tag="halt"):
    """Halt a symbol until `quote` begins its reopening."""

    reason: HaltReason = "T1"
    reference_price: Dollars | None = None

    def run(self, market: Market) -> None:
        begin_halt(market, self.stock(market), self.reason, self.reference_price)


class BeginQuoting(SymbolCommand, frozen=True, tag="quote"):
    """Begin the Display Only Period of a halt or a launch, now. One listed elsewhere resumes."""

    reason: QuoteReason | None = None

    def run(self, market: Market) -> None:
        self.halt(market).quote(self.reason)


class Hold(SymbolCommand, frozen=True, tag="hold"):
    """Keep a halted symbol from reopening, as for a systems issue."""

    def run(self, market: Market) -> None:
        self.halt(market).hold(held=True)


class Unhold(SymbolCommand, frozen=True, tag="unhold"):
    """Let a held symbol reopen."""

    def run(self, market: Market) -> None:
        self.halt(market).hold(held=False)


class Pause(SymbolCommand, frozen=True, tag="pause"):
    """Start a LULD pause. A symbol with a `luld_tier` has bands of its own."""

    direction: Literal["up", "down"]
    lower_band: Dollars | None = None
    upper_band: Dollars | None = None

    def __post_init__(self) -> None:
        if (self.lower_band is None) != (self.upper_band is None):
            raise ValueError("give both lower_band and upper_band")
        if self.lower_band and self.upper_band:
            if self.lower_band >= self.upper_band:
                raise ValueError("lower_band must be below upper_band")
            if any(band != tick_floor(band) for band in (self.lower_band, self.upper_band)):
                raise ValueError("from $1 up, a band is a whole number of cents")

    def run(self, market: Market) -> None:
        stock = self.stock(market)
        if market.phase != "market":
            raise RefusedError("the LULD Plan applies only in market hours")
        if stock.halt:
            raise RefusedError(f"{self.symbol} is already {stock.halt.state}")
        bands = stock.bands
        if self.lower_band and self.upper_band:
            bands = Bands(self.lower_band, self.upper_band)
        if bands is None:
            raise RefusedError(f"{self.symbol} has no luld_tier: give lower_band and upper_band")
        begin_pause(market, stock, self.direction, bands)


class Breaker(MarketCommand, frozen=True, tag="breaker"):
    """Trip a market-wide circuit breaker."""

    level: Literal[1, 2, 3]

    def run(self, market: Market) -> None:
        trip_breaker(market, self.level)


class BeginOperationalHalt(SymbolCommand, frozen=True, tag="operational_halt"):
    """Stop a symbol on this market only. New orders are rejected; cancels go through."""

    def run(self, market: Market) -> None:
        stock = self.stock(market)
        if stock.operational_halt:
            raise RefusedError(f"{self.symbol} is already in an operational halt")
        stock.operational_halt = True
        market.emit(OperationalHaltChanged(stock, halted=True))
        stock.settle()


class EndOperationalHalt(SymbolCommand, frozen=True, tag="operational_resume"):
    """End an operational halt, with no cross."""

    def run(self, market: Market) -> None:
        stock = self.stock(market)
        if not stock.operational_halt:
            raise RefusedError(f"{self.symbol} is not in an operational halt")
        stock.operational_halt = False
        market.emit(OperationalHaltChanged(stock, halted=False))
        stock.tape.opening_price = None  # The bands go on from their last reference price.
        stock.settle()
        enter_due(market, stock)
