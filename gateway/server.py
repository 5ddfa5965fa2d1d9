"""Puts a venue on its ports."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from .conduct import Conduct
from .console.sessions import Tail
from .control.guard import Guard
from .endpoints import Endpoints, Login
from .exchange import Exchange
from .journal.journal import Journal
from .net.line import Line, sending_socket
from .net.listener import SoupPorts
from .net.mold import MoldFeed, serve_requests
from .net.sockets import listen, make_room_for
from .net.taps import Tap
from .nursery import open_plain_nursery
from .scenario.model import Scenario
from .venue import Venue

V = TypeVar("V", bound=Venue)

LOOPBACK = "127.0.0.1"
WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


@dataclass(frozen=True)
class Server(Generic[V]):
    venue: V
    endpoints: Endpoints
    ports: SoupPorts
    mold: MoldFeed
    conduct: Conduct
    tail: Tail

    def status(self) -> dict[str, Any]:
        return self.venue.status() | {"conduct": [each._asdict() for each in self.conduct.remarks]}


@asynccontextmanager
async def open_server(
    scenario: Scenario,
    *,
    host: str = LOOPBACK,
    any_ports: bool = False,
    token: str | None = None,
    journal: Path | None = None,
    fsync: bool = False,
    record: Path | None = None,
    taps: Sequence[Tap] = (),
) -> AsyncIterator[Server[Exchange]]:
    """A live exchange."""
    guard = Guard(host, token)
    with ExitStack() as stack:
        kept = Journal(journal, fsync) if journal else None
        if kept:
            stack.callback(kept.close)
        sockets = open_sockets(stack, Exchange, scenario, host, any_ports)
        exchange = Exchange(scenario, kept)
        if record:
            from .captures import recorder  # Most runs need none of that.

            is_resumed = exchange.first_unsent > 1
            notes = [recorder.RESUMED_MARK] if is_resumed else recorder.scenario_comments(scenario)
            taps = [*taps, recorder.Recorder(stack.enter_context(recorder.create(record)), notes)]
        async with open_venue(exchange, sockets, guard, taps) as server:
            yield server


def open_sockets(
    stack: ExitStack,
    kind: type[Venue],
    scenario: Scenario,
    host: str,
    any_ports: bool,
    *,
    control: bool = True,
) -> dict[str, socket.socket]:
    make_room_for(scenario.limits.connections)
    return {
        name: stack.enter_context(
            listen(name, host, 0 if any_ports else getattr(scenario.ports, name))
        )
        for name in scenario.ports.__struct_fields__
        if name in (*kind.SOUP_PORTS, "rerequest") or (name == "control" and control)
    }


@asynccontextmanager
async def open_venue(
    venue: V,
    sockets: dict[str, socket.socket],
    guard: Guard,
    taps: Sequence[Tap] = (),
    *,
    is_held: bool = False,
) -> AsyncIterator[Server[V]]:
    """Every port is served on entry. A normal exit ends each session cleanly.

    If it `is_held`, connections wait in the system's queue until `ports.doors_open` is set.
    """
    scenario, host = venue.scenario, guard.host
    endpoints = Endpoints(
        WILDCARDS.get(host, host),
        {name: sock.getsockname()[1] for name, sock in sockets.items()},
        [Login(account.username, account.password) for account in scenario.accounts],
        [listing.symbol for listing in scenario.symbols],
        guard.token,
        [str(destination) for destination in scenario.mold],
    )
    conduct, tail = Conduct(venue), Tail()
    taps = [conduct, tail, *taps]
    ports = SoupPorts(venue, {name: sockets[name] for name in venue.SOUP_PORTS}, taps)
    if not is_held:
        ports.doors_open.set()
    with ExitStack() as stack:
        interface = scenario.mold_interface or sockets["rerequest"].getsockname()[0]
        lines = []
        for name, to in zip(venue.faults.lines, scenario.mold, strict=True):
            sock = stack.enter_context(sending_socket(to, interface, scenario.mold_ttl))
            lines.append((Line(name, sock, venue.faults, taps), to))
        server = Server(venue, endpoints, ports, MoldFeed(venue, lines), conduct, tail)
        repairs = Line("rerequest", sockets["rerequest"], venue.faults, taps)

        async with open_plain_nursery() as services:
            services.start_soon(venue.keep_time)
            services.start_soon(conduct.watch)
            services.start_soon(serve_requests, venue, repairs, taps)
            if lines:
                services.start_soon(server.mold.serve)
            if "control" in sockets:
                from .control.app import (
                    serve_control,  # Slow to import, and a test has no such port
                )

                await services.start(serve_control, server, guard, sockets["control"], taps)
            async with open_plain_nursery() as sessions:
                sessions.start_soon(ports.serve)
                yield server
                venue.is_stopping = True
                venue.faults.standing.clear()
                ports.end_sessions("the exchange is shutting down", for_good=not venue.can_resume)
                if lines:
                    await server.mold.finish(for_good=not venue.can_resume)
            services.cancel_scope.cancel()
