"""An exchange inside your own process, on free ports."""

import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import trio

from ..engine.errors import InvalidError, UnknownNameError
from ..engine.listing import not_listed
from ..gateway.config.commands import COMMANDS, command_named, read_command, unknown_command
from ..gateway.config.tables import keys
from ..gateway.network.server import Server
from ..gateway.scenario_loader import load_scenario, read_scenario
from ..gateway.sequencing.exchange import Exchange
from ..gateway.startup import open_server
from .client.wire_price import WirePrice, dollars

CLOSING_SECONDS = 3  # A client that stays connected is given up to 2 s on Trio's clock.

SYMBOLS: list[dict[str, Any]] = [
    {"symbol": "ABC", "previous_close": 100},
    {"symbol": "XYZ", "previous_close": 25},
]


class EmbeddedExchange:
    """Each command is also a method: `await exchange.halt("ABC")`."""

    def __init__(self, server: Server[Exchange]) -> None:
        self.endpoints = server.endpoints
        self._server = server

    def address(self, port: str) -> tuple[str, int]:
        return self.endpoints.host, self.endpoints.port(port)

    async def run(self, command: str, *in_order: Any, **named: Any) -> dict[str, Any]:
        """Arguments go in the order of `haltcross ctl`. A refusal raises `CommandError`."""
        free = [key for key in keys(command_named(command)) if key not in named]
        if len(in_order) > len(free):
            raise InvalidError(f"{command}: too many arguments")
        table = dict(zip(free, in_order, strict=False)) | named | {"command": command}
        if isinstance(reply := table.get("order_id"), dict):  # All that `order` returned
            table["order_id"] = reply.get("order_id")
        typed = {key: dollars(x) if isinstance(x, WirePrice) else x for key, x in table.items()}
        return await self._server.venue.run(read_command(typed))

    def __getattr__(self, name: str) -> Callable[..., Coroutine[Any, Any, dict[str, Any]]]:
        if name not in COMMANDS:
            raise AttributeError(unknown_command(name, "status", "address", "client"))
        return partial(self.run, name)

    def status(self, symbol: str | None = None) -> dict[str, Any]:
        """As `GET /api/status` gives it, or one symbol's part of that."""
        status = self._server.status()
        if symbol is not None and symbol not in status["symbols"]:
            raise UnknownNameError(not_listed(symbol, status["symbols"]))
        return status if symbol is None else status["symbols"][symbol]


def _made_up(given: dict[str, Any]) -> list[dict[str, Any]]:
    """ABC and XYZ are real symbols too, and a capture's own listing must stand."""
    if "symbols" in given or not given.get("capture"):
        return SYMBOLS
    capture = {key: value for key, value in given.items() if key.startswith("capture")}
    real = {listing.symbol for listing in read_scenario(capture).symbols}
    return [each for each in SYMBOLS if each["symbol"] not in real]


@asynccontextmanager
async def open_exchange(
    scenario: str | Path | None = None, **scenario_keys: Any
) -> AsyncIterator[EmbeddedExchange]:
    """The clock stands still unless `speed` is given. With no scenario it lists ABC and XYZ."""
    given = {"speed": Decimal(0)} | scenario_keys
    plan = (
        load_scenario(scenario, **given)
        if scenario
        else read_scenario({"symbols": _made_up(given)} | given)
    )
    # A test may have frozen Trio's clock, so a thread ends the wait for clients to hang up.
    closing, token = trio.CancelScope(), trio.lowlevel.current_trio_token()
    timer = threading.Timer(CLOSING_SECONDS, token.run_sync_soon, [closing.cancel])
    try:
        with closing:
            async with open_server(plan, any_ports=True) as server:
                yield EmbeddedExchange(server)
                timer.start()
    finally:
        timer.cancel()
