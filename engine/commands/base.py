"""The base classes of all commands. A command's docstring is its help text, which users see."""

from typing import Any

from msgspec import Struct

from ..errors import RefusedError
from ..halts.halt import Halt, halt_of
from ..market import Market
from ..stock import Stock
from ..times import format_time

Reply = dict[str, Any] | None  # What a command reports, if it has anything to report


class Command(Struct, frozen=True):
    """An operator's request. A subclass's `tag` is its name, and its fields are its arguments."""


class MarketCommand(Command, frozen=True):
    """A command that the engine carries out on the market."""

    def run(self, market: Market) -> Reply:
        """Carry out the command, or raise `CommandError` before anything has changed."""
        raise NotImplementedError


class SymbolCommand(MarketCommand, frozen=True):
    """A market command about one symbol."""

    symbol: str

    def stock(self, market: Market) -> Stock:
        """Return the command's stock. Refuse an unlisted one, or any outside system hours."""
        stock = market.stock(self.symbol)
        require_open(market)
        return stock

    def halt(self, market: Market) -> Halt:
        """Return the halt that the command's stock is in, and refuse if it is trading."""
        halt = halt_of(self.stock(market))
        if halt is None:
            raise RefusedError(f"{self.symbol} is trading, not halted")
        return halt


def require_open(market: Market) -> None:
    """Raise `RefusedError` outside system hours."""
    if not market.is_open:
        hours = (
            f"{format_time(market.rules.system_open)} to {format_time(market.rules.system_close)}"
        )
        raise RefusedError(f"it is {format_time(market.now)}, outside system hours ({hours})")
