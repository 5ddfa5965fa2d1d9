"""Starts a venue: its sockets, its sessions, its MoldUDP64 lines and its control port."""

import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryFile

import trio

from .captures import recorder
from .captures.backdrop import backdrop_of
from .captures.files import CaptureFile
from .captures.recorded_scenario import scenario_comments
from .captures.replay import Plan, Replay
from .config.scenario import Scenario, Shipped
from .endpoints import Endpoints, Login
from .network.conduct import Conduct
from .network.line import Line, sending_socket
from .network.listener import SoupPorts
from .network.mold import MoldFeed, serve_requests
from .network.server import LOOPBACK, Server, V, open_sockets
from .network.tail import Tail
from .network.taps import Tap
from .nursery import open_plain_nursery
from .operator.control.guard import Guard
from .output import shutdown
from .sequencing.exchange import Exchange
from .sequencing.journal import Journal

log = logging.getLogger(__name__)

WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}
MOLD_BACKLOG_SECONDS = 1.0  # As long as a slow TCP reader gets


@asynccontextmanager
async def open_server(
    scenario: Scenario,
    *,
    host: str = LOOPBACK,
    any_ports: bool = False,
    token: str | None = None,
    journal: Path | None = None,
    fsync: bool = False,
    shipped: Shipped | None = None,
    read_as_in_0_2: Callable[[], Scenario] | None = None,
    record: Path | None = None,
    market_time: bool = False,
    taps: Sequence[Tap] = (),
    on_loaded: Callable[[], None] = lambda: None,
) -> AsyncIterator[Server[Exchange]]:
    """Run a live exchange. `on_loaded` is called once its capture and journal have been read."""
    guard = Guard(host, token)
    with ExitStack() as stack:
        digest = CaptureFile.of(scenario).digest() if journal and scenario.capture else None
        kept = Journal(journal, fsync, shipped, digest) if journal else None
        if kept:
            stack.enter_context(shutdown.always(kept.close))
            scenario = kept.scenario_for(scenario, read_as_in_0_2)
        sockets = open_sockets(stack, Exchange, scenario, host, any_ports)
        exchange = Exchange(scenario, kept, backdrop_of(scenario))
        on_loaded()
        if record:
            is_resumed = exchange.first_unsent > 1
            notes = [recorder.RESUMED_MARK] if is_resumed else scenario_comments(scenario)
            file = stack.enter_context(recorder.open_recording(record, keeps_earlier=True))
            taps = [*taps, tape := recorder.Recorder(file, notes, exchange, market_time)]
            stack.enter_context(shutdown.always(tape.finish))
        async with open_venue(exchange, sockets, guard, taps) as server:
            yield server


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
    conduct, tail = Conduct(venue), Tail(venue.market_time)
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
                from .operator.control.app import serve_control

                services.start_soon(serve_control, server, guard, sockets["control"], taps)
            async with open_plain_nursery() as sessions:
                sessions.start_soon(ports.serve)
                yield server
                venue.is_stopping = True
                await venue.catch_up()  # Or an instant's messages could follow End of Session.
                venue.faults.standing.clear()
                ports.end_sessions("the exchange is shutting down", for_good=not venue.can_resume)
                if lines:
                    if shutdown.is_requested:
                        await _hurry(server)
                    await server.mold.finish(for_good=not venue.can_resume)
            services.cancel_scope.cancel()


async def _hurry(server: Server[V]) -> None:
    """Send MoldUDP64's backlog for a short time, and skip the rest, which shows as a gap."""
    with trio.move_on_after(MOLD_BACKLOG_SECONDS):
        await server.mold.finish(for_good=False)
    if unsent := server.venue.feed.last + 1 - server.mold.next_sequence:
        log.warning("stopping: the last %s messages were not sent on MoldUDP64", f"{unsent:,}")
        server.mold.next_sequence += unsent


@asynccontextmanager
async def open_replay(
    scenario: Scenario,
    capture: CaptureFile,
    plan: Plan,
    *,
    host: str = LOOPBACK,
    any_ports: bool = False,
    token: str | None = None,
) -> AsyncIterator[Server[Replay]]:
    guard = Guard(host, token)
    with ExitStack() as stack:
        replay = Replay(scenario, capture, plan, stack.enter_context(TemporaryFile()))
        sockets = open_sockets(stack, Replay, scenario, host, any_ports)
        async with open_venue(replay, sockets, guard) as server:
            yield server
