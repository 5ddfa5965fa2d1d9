"""The operator's vocabulary, shared by the control API, `haltcross ctl` and scenario steps.

Each docstring is the command's help text. `run` checks everything before it changes anything.
"""

from typing import Any, Literal

from msgspec import Struct

from .errors import NotFoundError, RefusedError
from .halts.halt import Halt
from .halts.news import NewsHalt
from .market import Market
from .orders import Cross, Display, Order, Side, TimeInForce
from .times import clock
from .trading.checks import check
from .trading.entry import enter
from .trading.resting import cancel_rest
from .values import Dollars, FirmName, Identifier, Limit, Shares

Reply = dict[str, Any] | None

HaltReason = Literal[
    "T1", "T2", "T5", "T6", "T8", "T12", "H4", "H9", "H10", "H11", "O1", "M1", "M2", ""
]
QuoteReason = Literal["T3", "T7", "R1", "R2", "R4", "R9", "C3", "C4", "C9", "C11"]


class Command(Struct, frozen=True):
    """A subclass gives its name as `tag`."""


class MarketCommand(Command, frozen=True):
    def run(self, market: Market) -> Reply:
        raise NotImplementedError


class SymbolCommand(MarketCommand, frozen=True):
    symbol: str

    def halt(self, market: Market) -> Halt:
        halt = market.stock(self.symbol).halt
        require_open(market)
        if halt is None:
            raise RefusedError(f"{self.symbol} is trading, not halted")
        return halt


def require_open(market: Market) -> None:
    if not market.is_open:
        hours = f"{clock(market.rules.system_open)} to {clock(market.rules.system_close)}"
        raise RefusedError(f"it is {clock(market.now)}, outside system hours ({hours})")


class HouseOrder(SymbolCommand, frozen=True, tag="order"):
    """Enter the house's own order. Returns `order_id`."""

    side: Side
    shares: Shares
    price: Limit
    cross: Cross | None = None
    time_in_force: TimeInForce = "extended"
    display: Display = "visible"
    firm: FirmName = "HOUS"

    def run(self, market: Market) -> Reply:
        stock = market.stock(self.symbol)
        sweeps = self.price is None and self.cross is None
        time_in_force = "ioc" if sweeps else self.time_in_force
        order = Order(
            market.house, 0, stock, self.side, self.shares, self.price,
            time_in_force, self.display, self.cross, self.firm,
        )  # fmt: skip
        if rejection := check(market, order):
            raise RefusedError(rejection.why)
        order.token = market.next_house_order()
        enter(market, order)
        return {"order_id": order.token, "executed": order.executed, "open": order.leaves}


class HouseCancel(MarketCommand, frozen=True, tag="cancel"):
    """Cancel a house order."""

    order_id: Identifier

    def run(self, market: Market) -> Reply:
        order = market.house.orders.get(self.order_id)
        if order is None:
            raise NotFoundError(f"the house has no open order {self.order_id}")
        shares = order.leaves
        cancel_rest(market, order, "user")
        return {"canceled": shares}


class HaltStock(SymbolCommand, frozen=True, tag="halt"):
    """Halt a symbol until `quote` begins its reopening."""

    reason: HaltReason = "T1"
    reference_price: Dollars | None = None

    def run(self, market: Market) -> None:
        stock = market.stock(self.symbol)
        require_open(market)
        earlier, reference = stock.halt, self.reference_price
        if earlier and earlier.state == "halted" and earlier.reason == self.reason:
            raise RefusedError(f"{self.symbol} is already halted")
        if isinstance(earlier, NewsHalt):
            reference = reference or earlier.reference
        NewsHalt(market, stock, reference).begin("halted", self.reason)


class Quote(SymbolCommand, frozen=True, tag="quote"):
    """Begin a halted symbol's Display Only Period, now."""

    reason: QuoteReason | None = None

    def run(self, market: Market) -> None:
        self.halt(market).quote(self.reason)


class Hold(SymbolCommand, frozen=True, tag="hold"):
    """Keep a halted symbol from reopening, as for a systems issue."""

    def run(self, market: Market) -> None:
        self.halt(market).hold(True)


class Unhold(SymbolCommand, frozen=True, tag="unhold"):
    """Let a held symbol reopen."""

    def run(self, market: Market) -> None:
        self.halt(market).hold(False)


MARKET_COMMANDS: tuple[type[MarketCommand], ...] = (
    HouseOrder, HouseCancel, HaltStock, Quote, Hold, Unhold,
)  # fmt: skip
