"""Puts the exchange on its ports."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial

import msgspec

from .control.app import serve_control
from .control.guard import Guard
from .endpoints import Endpoints, Login
from .exchange import Exchange
from .listener import SoupListener, listen
from .logins import admit_to_feed, admit_to_orders
from .nursery import open_plain_nursery
from .scenario.model import Scenario
from .sequencer import ORDER_PORTS

LOOPBACK = "127.0.0.1"
WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


@dataclass(frozen=True)
class Server:
    exchange: Exchange
    endpoints: Endpoints
    listeners: list[SoupListener]


@asynccontextmanager
async def open_server(
    scenario: Scenario, *, host: str = LOOPBACK, any_ports: bool = False, token: str | None = None
) -> AsyncIterator[Server]:
    """Every port is listening on entry. A normal exit ends each session cleanly."""
    guard = Guard(host, token)
    with ExitStack() as stack:
        sockets = {
            name: stack.enter_context(listen(name, host, 0 if any_ports else port))
            for name, port in msgspec.structs.asdict(scenario.ports).items()
        }
        endpoints = Endpoints(
            WILDCARDS.get(host, host),
            {name: sock.getsockname()[1] for name, sock in sockets.items()},
            [Login(account.username, account.password) for account in scenario.accounts],
            [listing.symbol for listing in scenario.symbols],
            token,
        )
        exchange = Exchange(scenario)
        doors = {
            kind.PROTOCOL: partial(admit_to_orders, exchange, kind.PROTOCOL) for kind in ORDER_PORTS
        }
        doors["itch"] = partial(admit_to_feed, exchange)
        listeners = [SoupListener(name, sockets[name], admit) for name, admit in doors.items()]

        async with open_plain_nursery() as services:
            services.start_soon(exchange.keep_time)
            await services.start(serve_control, exchange, guard, sockets["control"])
            async with open_plain_nursery() as sessions:
                for listener in listeners:
                    sessions.start_soon(listener.serve)
                yield Server(exchange, endpoints, listeners)
                exchange.is_stopping = True
                for listener in listeners:
                    listener.end_sessions("the exchange is shutting down")
            services.cancel_scope.cancel()
