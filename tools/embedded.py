"""An exchange inside your own Trio program, on free ports."""

import threading
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from decimal import Decimal
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import trio

from ..engine.commands import Command
from ..engine.errors import InvalidError, UnknownNameError
from ..engine.listing import not_listed
from ..engine.stock import Stock
from ..engine.values import Dollars, Limit
from ..gateway.config.commands import command_named, read_command, unknown_command
from ..gateway.config.scenario import Scenario
from ..gateway.config.tables import keys
from ..gateway.endpoints import Endpoints
from ..gateway.network.server import Server
from ..gateway.scenario_loader import load_scenario, read_scenario
from ..gateway.sequencing.exchange import Exchange
from ..gateway.startup import open_server
from .client.unit_check import PriceUnitWarning, check_unit, plain_number, warn_caller
from .client.wire_price import WirePrice, dollars
from .command_methods import TrioCommands

CLOSING_SECONDS = 3  # A client that stays connected is given up to 2 s on Trio's clock.

DEFAULT_SYMBOLS: list[dict[str, Any]] = [
    {"symbol": "ABC", "previous_close": 100},
    {"symbol": "XYZ", "previous_close": 25},
]


class EmbeddedExchange(TrioCommands):
    """An exchange that runs in your Trio program. Get one from `open_exchange`.

    Each command is a method, as in `await exchange.halt("ABC")`. It returns the command's reply,
    and raises `CommandError` if the command is malformed or refused. `endpoints` holds the ports
    and logins.
    """

    def __init__(self, server: Server[Exchange]) -> None:
        self.endpoints: Endpoints = server.endpoints
        self._server = server

    def address(self, port: str) -> tuple[str, int]:
        """Return the host and number of a port, such as "ouch50" or "itch"."""
        return self.endpoints.host, self.endpoints.port(port)

    def status(self, symbol: str | None = None) -> dict[str, Any]:
        """Return what `GET /api/status` gives, or one symbol's part of it."""
        status = self._server.status()
        if symbol is None:
            return status
        symbols: dict[str, dict[str, Any]] = status["symbols"]
        if symbol not in symbols:
            raise UnknownNameError(not_listed(symbol, symbols))
        return symbols[symbol]

    async def run(self, command: str, *positional: Any, **named: Any) -> dict[str, Any]:
        """Run the command with this name, and return its reply.

        Positional arguments go in the order of `haltcross ctl`, and skip those given by name.
        """
        parsed, warning = self._parse_call(command, positional, named)
        warn_caller(warning)
        return await self._server.venue.run(parsed)

    def _parse_call(
        self, name: str, positional: Sequence[Any], named: Mapping[str, Any]
    ) -> tuple[Command, PriceUnitWarning | None]:
        """Return the command that a call asks for, and any warning about its prices' unit."""
        unnamed_keys = [key for key in keys(command_named(name)) if key not in named]
        if len(positional) > len(unnamed_keys):
            raise InvalidError(f"{name}: too many arguments")
        arguments = dict(zip(unnamed_keys, positional, strict=False))
        arguments.update(named)
        if isinstance(arguments.get("order_id"), dict):  # The whole reply of `order`
            arguments["order_id"] = arguments["order_id"].get("order_id")
        table = {
            key: dollars(value) if isinstance(value, WirePrice) else value
            for key, value in arguments.items()
        }
        command = read_command(table | {"command": name})
        return command, self._check_price_units(command, arguments)

    def _check_price_units(
        self, command: Command, arguments: Mapping[str, Any]
    ) -> PriceUnitWarning | None:
        """Return a warning for the first plain number hundreds of times the stock's price."""
        stock = self._stock_of(command)
        if stock is None:
            return None
        for key in keys(type(command)).values():
            number = plain_number(arguments.get(key.name))
            if number is None or key.hint not in (Dollars, Limit):
                continue
            market_prices = [
                stock.tape.last_sale,
                stock.book.asks.quote(),
                stock.away_quote.ask,
                stock.listing.base_price,
                stock.book.bids.quote(),
                stock.away_quote.bid,
            ]
            if warning := check_unit(number, stock.symbol, market_prices):
                return warning
        return None

    def _stock_of(self, command: Command) -> Stock | None:
        """Return the listed stock that a command names, by its symbol or by a house order."""
        market = self._server.venue.market
        if hasattr(command, "symbol"):
            return market.stocks.get(command.symbol)
        if hasattr(command, "order_id") and command.order_id in market.house.orders:
            return market.house.orders[command.order_id].stock
        return None

    if not TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any name.

        def __getattr__(self, name: str) -> NoReturn:
            raise unknown_attribute(name)


def unknown_attribute(name: str) -> AttributeError:
    """Return the error for a member that an exchange lacks, which names the likely one."""
    return AttributeError(unknown_command(name, "status", "address", "client"))


def implement_commands(
    exchange_class: type, declarations: type, make_method: Callable[[str], Callable[..., Any]]
) -> None:
    """Give an exchange class a method for each command, from `make_method(command_name)`.

    Each method shows the signature and docstring that `declarations` has for it, but passes its
    arguments on unchecked. So a bad call raises `CommandError` with advice, not `TypeError`.
    """
    for name, declaration in vars(declarations).items():
        if not name.startswith("_"):
            method = wraps(declaration)(make_method(name))
            method.__qualname__ = f"{exchange_class.__name__}.{name}"
            setattr(exchange_class, name, method)


def _trio_method(command: str) -> Callable[..., Any]:
    """Return the body of `EmbeddedExchange.<command>`, for `implement_commands` to install."""

    async def method(self: EmbeddedExchange, *positional: Any, **named: Any) -> dict[str, Any]:
        return await self.run(command, *positional, **named)

    return method


implement_commands(EmbeddedExchange, TrioCommands, _trio_method)


def _default_symbols(scenario_keys: dict[str, Any]) -> list[dict[str, Any]]:
    """Return ABC and XYZ, less any that a capture lists. They are real symbols too."""
    if "symbols" in scenario_keys or not scenario_keys.get("capture"):
        return DEFAULT_SYMBOLS
    capture_keys = {key: value for key, value in scenario_keys.items() if key.startswith("capture")}
    captured = {listing.symbol for listing in read_scenario(capture_keys).symbols}
    return [listing for listing in DEFAULT_SYMBOLS if listing["symbol"] not in captured]


def _build_scenario(source: str | Path | None, scenario_keys: dict[str, Any]) -> Scenario:
    """Load a scenario, or make the default one, with the caller's keys and a stopped clock."""
    overrides = {"speed": Decimal(0)} | scenario_keys
    if source:
        return load_scenario(source, **overrides)
    return read_scenario({"symbols": _default_symbols(overrides)} | overrides)


@asynccontextmanager
async def open_exchange(
    scenario: str | Path | None = None, **scenario_keys: Any
) -> AsyncIterator[EmbeddedExchange]:
    """Run an exchange on free ports, in this Trio program, until the block ends.

    Its clock stands still unless `speed` is given.

    Args:
        scenario: A scenario's file, or the name of a shipped one. With none, the exchange lists
            ABC, which closed at $100, and XYZ, which closed at $25.
        **scenario_keys: Keys that override the scenario's, such as `start="15:50"`.
    """
    loaded = _build_scenario(scenario, scenario_keys)
    # A test may have frozen Trio's clock, so a thread ends the wait for clients to hang up.
    closing = trio.CancelScope()
    token = trio.lowlevel.current_trio_token()
    timer = threading.Timer(CLOSING_SECONDS, token.run_sync_soon, [closing.cancel])
    try:
        with closing:
            async with open_server(loaded, any_ports=True) as server:
                yield EmbeddedExchange(server)
                timer.start()
    finally:
        timer.cancel()
