"""Starts a venue: its sockets, its sessions, its MoldUDP64 lines and its control port."""

import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryFile

import trio

from .captures import recorder
from .captures.files import CaptureFile
from .captures.playback import playback_of
from .captures.recorded_scenario import scenario_comments
from .captures.replay import CaptureReplay
from .captures.replay_groups import ReplayOptions
from .config.scenario import Scenario, ShippedScenario
from .config.symbol_list import ReloadScenario
from .endpoints import Endpoints, Login
from .network.conduct import ConductMonitor
from .network.line import MoldLine, sending_socket
from .network.listener import TcpPorts
from .network.mold import MoldFeed, serve_requests
from .network.recent_messages import RecentMessages
from .network.server import LOOPBACK, Server, V, open_sockets
from .network.taps import Tap
from .nursery import open_plain_nursery
from .operator.control.guard import AccessGuard
from .output import shutdown
from .sequencing.exchange import Exchange
from .sequencing.journal import Journal

log = logging.getLogger(__name__)

# The address at which a local client reaches a server that listens on every interface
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
    shipped: ShippedScenario | None = None,
    reload_scenario: ReloadScenario | None = None,
    record: Path | None = None,
    market_time: bool = False,
    taps: Sequence[Tap] = (),
    on_loaded: Callable[[], None] = lambda: None,
) -> AsyncIterator[Server[Exchange]]:
    """Run a live exchange for the length of the block.

    `shipped` and `reload_scenario` let a `journal` that an earlier release kept find its scenario.
    `record` is the file for a recording, which `market_time` stamps by the market's clock.
    `on_loaded` is called once the capture and the journal have been read.
    """
    guard = AccessGuard(host, token)
    with ExitStack() as stack:
        open_journal = None
        if journal:
            capture_digest = CaptureFile.of(scenario).digest() if scenario.capture else None
            open_journal = Journal(journal, fsync, shipped, capture_digest)
            stack.enter_context(shutdown.always(open_journal.close))
            scenario = open_journal.scenario_for(scenario, reload_scenario)
        sockets = open_sockets(stack, Exchange, scenario, host, any_ports)
        exchange = Exchange(scenario, open_journal, playback_of(scenario))
        on_loaded()
        if record:
            is_resumed = exchange.first_unsent > 1
            notes = [recorder.RESUMED_MARK] if is_resumed else scenario_comments(scenario)
            file = stack.enter_context(recorder.open_recording(record, keeps_earlier=True))
            recording = recorder.Recorder(file, notes, exchange, market_time)
            stack.enter_context(shutdown.always(recording.finish))
            taps = [*taps, recording]
        async with open_venue(exchange, sockets, guard, taps) as server:
            yield server


@asynccontextmanager
async def open_venue(
    venue: V,
    sockets: dict[str, socket.socket],
    guard: AccessGuard,
    taps: Sequence[Tap] = (),
    *,
    is_held: bool = False,
) -> AsyncIterator[Server[V]]:
    """Serve a venue on its sockets for the length of the block, then end each session cleanly.

    With `is_held`, connections wait in the system's queue until `ports.may_accept` is set.
    """
    scenario = venue.scenario
    endpoints = _endpoints_of(scenario, sockets, guard)
    conduct = ConductMonitor(venue)
    recent_messages = RecentMessages(venue.market_time)
    taps = [conduct, recent_messages, *taps]
    ports = TcpPorts(venue, {name: sockets[name] for name in venue.TCP_PORTS}, taps)
    if not is_held:
        ports.may_accept.set()
    with ExitStack() as stack:
        interface = scenario.mold_interface or sockets["rerequest"].getsockname()[0]
        lines = []
        for name, destination in zip(venue.faults.lines, scenario.mold, strict=True):
            sock = stack.enter_context(sending_socket(destination, interface, scenario.mold_ttl))
            lines.append((MoldLine(name, sock, venue.faults, taps), destination))
        server = Server(venue, endpoints, ports, MoldFeed(venue, lines), conduct, recent_messages)
        repairs = MoldLine("rerequest", sockets["rerequest"], venue.faults, taps)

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
                await _end_sessions(server)
            services.cancel_scope.cancel()


def _endpoints_of(
    scenario: Scenario, sockets: dict[str, socket.socket], guard: AccessGuard
) -> Endpoints:
    """Return what a client needs in order to connect: the addresses, logins and symbols."""
    return Endpoints(
        WILDCARDS.get(guard.host, guard.host),
        {name: sock.getsockname()[1] for name, sock in sockets.items()},
        [Login(account.username, account.password) for account in scenario.accounts],
        [listing.symbol for listing in scenario.symbols],
        guard.token,
        [str(destination) for destination in scenario.mold],
    )


async def _end_sessions(server: Server[V]) -> None:
    """Stop the venue and end its sessions, with End of Session unless they can be resumed."""
    venue = server.venue
    venue.is_stopping = True
    await venue.catch_up()  # Otherwise an instant's messages could follow End of Session.
    venue.faults.active.clear()
    server.ports.end_sessions("the exchange is shutting down", for_good=not venue.can_resume)
    if venue.scenario.mold:
        if shutdown.is_requested:
            await _cut_mold_backlog_short(server)
        await server.mold.finish(for_good=not venue.can_resume)


async def _cut_mold_backlog_short(server: Server[V]) -> None:
    """Send MoldUDP64's backlog for a short time, and skip the rest, which shows as a gap."""
    with trio.move_on_after(MOLD_BACKLOG_SECONDS):
        await server.mold.finish(for_good=False)
    unsent = server.venue.feed.last + 1 - server.mold.next_sequence
    if unsent:
        log.warning("stopping: the last %s messages were not sent on MoldUDP64", f"{unsent:,}")
        server.mold.next_sequence += unsent


@asynccontextmanager
async def open_replay(
    scenario: Scenario,
    capture: CaptureFile,
    options: ReplayOptions,
    *,
    host: str = LOOPBACK,
    any_ports: bool = False,
    token: str | None = None,
) -> AsyncIterator[Server[CaptureReplay]]:
    """Serve the replay of a capture for the length of the block."""
    guard = AccessGuard(host, token)
    with ExitStack() as stack:
        replay = CaptureReplay(scenario, capture, options, stack.enter_context(TemporaryFile()))
        sockets = open_sockets(stack, CaptureReplay, scenario, host, any_ports)
        async with open_venue(replay, sockets, guard, [replay.reader_lateness]) as server:
            yield server
