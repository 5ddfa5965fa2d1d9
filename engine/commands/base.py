"""What every command is. A docstring is its command's help text."""

from typing import Any

from msgspec import Struct

from ..errors import RefusedError
from ..halts.halt import Halt, halt_of
from ..market import Market
from ..stock import Stock
from ..times import clock

Reply = dict[str, Any] | None


class Command(Struct, frozen=True):
    """A subclass gives its name as `tag`."""


class MarketCommand(Command, frozen=True):
    def run(self, market: Market) -> Reply:
        """Checks everything before it changes anything."""
        raise NotImplementedError


class SymbolCommand(MarketCommand, frozen=True):
    symbol: str

    def stock(self, market: Market) -> Stock:
        stock = market.stock(self.symbol)
        require_open(market)
        return stock

    def halt(self, market: Market) -> Halt:
        halt = halt_of(self.stock(market))
        if halt is None:
            raise RefusedError(f"{self.symbol} is trading, not halted")
        return halt


def require_open(market: Market) -> None:
    if not market.is_open:
        hours = f"{clock(market.rules.system_open)} to {clock(market.rules.system_close)}"
        raise RefusedError(f"it is {clock(market.now)}, outside system hours ({hours})")
