"""Runs a user's client against one market after another.

async with open_harness(launcher, config) as harness:
    async with harness.open_market(exchange_for, scenario, has_mold=False) as market:
        market.accept_connections()
        await harness.supervisor.run_unless_it_exits(my_test)  # It reads `market.observer`.
"""

import socket
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import ExitStack, asynccontextmanager
from typing import BinaryIO

from msgspec.structs import replace

from ...gateway.captures.recorder import CASE_MARK, Recorder
from ...gateway.config.scenario import Destination, Scenario
from ...gateway.endpoints import Endpoints
from ...gateway.network.server import LOOPBACK, V, open_sockets
from ...gateway.network.taps import Tap
from ...gateway.nursery import open_plain_nursery
from ...gateway.output.streams import BackgroundWriter
from ...gateway.sequencing.exchange import Exchange
from .market.client_config import ClientConfig
from .market.hosted import HostedMarket
from .program.base import Launcher
from .program.supervisor import ProgramSupervisor
from .wire.observer import WireObserver


class ClientHarness:
    """A client under test, and the ports on which it finds the exchange."""

    def __init__(
        self, supervisor: ProgramSupervisor, config: ClientConfig, socket_closer: ExitStack
    ) -> None:
        self.supervisor = supervisor
        self.config = config
        self.sockets: dict[str, socket.socket] = {}  # By port name
        self.mold_lines: tuple[Destination, ...] = ()
        # Set this inside `open_market`, and the program stays running for the next market.
        self.keeps_program = False
        self._socket_closer = socket_closer
        self._session_names: set[str] = set()  # Those that this copy of the program has met

    def bind_ports(self, scenario: Scenario, mold_line_count: int = 2) -> None:
        """Close the old sockets and listen on new ones, and choose the MoldUDP64 lines.

        New sockets hold no connection that an earlier copy of the client left in their queues.
        """
        self._socket_closer.close()
        # There is no control port, since it knows the answers.
        self.sockets = open_sockets(
            self._socket_closer,
            Exchange,
            self.config.with_client_ports(scenario),
            LOOPBACK,
            any_ports=False,
            control=False,
        )
        self.mold_lines = self.config.choose_mold_lines(mold_line_count)

    @asynccontextmanager
    async def open_market(
        self,
        make_venue: Callable[[Scenario], V],
        scenario: Scenario,
        *,
        has_mold: bool,
        services: Collection[str] | None = None,
        taps: Sequence[Tap] = (),
        capture: BinaryIO | BackgroundWriter | None = None,
    ) -> AsyncIterator[HostedMarket[V]]:
        """Serve the scenario, start the program, and stop both when the block ends.

        No connection is accepted until `accept_connections`, so the caller can set the market up.
        Only `services` are observed, if they are given. `capture` gets all the traffic as pcapng.
        """
        if not self.supervisor.is_running:
            await self.supervisor.stop()
            self.bind_ports(scenario)
            self._session_names.clear()
        self.keeps_program = False
        venue = make_venue(self._adapt_scenario(scenario, has_mold))
        self._session_names.add(venue.session)
        if capture:
            taps = [*taps, Recorder(capture, [CASE_MARK])]
        async with open_plain_nursery() as nursery:
            market = HostedMarket[V](self.sockets, WireObserver(services), taps, nursery)
            await market.begin_session(venue, accepts_connections=False)
            await self._start_or_reuse_program(market.server.endpoints)
            yield market
            if not self.keeps_program:
                await self.supervisor.stop()
            nursery.cancel_scope.cancel()

    def _adapt_scenario(self, scenario: Scenario, has_mold: bool) -> Scenario:
        """Return the scenario on the client's ports and lines, with a session name new to it."""
        session = scenario.session or self.config.session
        if session in self._session_names:
            session = None  # The venue makes one up.
        lines = self.mold_lines if has_mold else scenario.mold
        return replace(self.config.with_client_ports(scenario), session=session, mold=lines)

    async def _start_or_reuse_program(self, endpoints: Endpoints) -> None:
        """Start the program, or rewrite the ready file of one that is still running."""
        if self.config.always_lists_mold:
            endpoints = replace(endpoints, mold=[str(line) for line in self.mold_lines])
        if self.supervisor.program:
            self.supervisor.program.reuse_for(endpoints)
        else:
            await self.supervisor.start(endpoints)


@asynccontextmanager
async def open_harness(
    launch: Launcher, config: ClientConfig, accepted_exits: frozenset[int] = frozenset()
) -> AsyncIterator[ClientHarness]:
    """Yield a harness. When the block ends, its program is stopped and its ports are closed."""
    with ExitStack() as socket_closer:
        async with open_plain_nursery() as nursery:
            supervisor = ProgramSupervisor(launch, nursery, accepted_exits)
            yield ClientHarness(supervisor, config, socket_closer)
            nursery.cancel_scope.cancel()
