"""A venue served on the client's ports, exactly as `serve` would serve it, and observed."""

import socket
from collections.abc import Sequence
from typing import Generic

import trio

from ....gateway.captures.playback import playback_of
from ....gateway.config.scenario import Scenario
from ....gateway.network.connection import Connection
from ....gateway.network.server import LOOPBACK, Server, V
from ....gateway.network.taps import Tap
from ....gateway.operator.control.guard import AccessGuard
from ....gateway.sequencing.exchange import Exchange
from ....gateway.startup import open_venue
from ....protocol.protocols import service_of
from ..wire.gateway_tap import ObserverTap
from ..wire.observer import WireObserver


def exchange_for(scenario: Scenario) -> Exchange:
    """Return an exchange for the scenario, with the background trading of its capture if any."""
    return Exchange(scenario, playback=playback_of(scenario))


class HostedMarket(Generic[V]):
    """Serves one session after another on the same sockets. `observer` sees all of them."""

    def __init__(
        self,
        sockets: dict[str, socket.socket],
        observer: WireObserver,
        taps: Sequence[Tap],
        nursery: trio.Nursery,
    ) -> None:
        self.server: Server[V]  # The current session's
        self.observer = observer
        self._sockets = sockets
        self._observer_tap = ObserverTap(observer, sockets["rerequest"].getsockname()[1])
        self._taps = [self._observer_tap, *taps]
        self._nursery = nursery
        self._should_end = trio.Event()
        self._has_ended = trio.Event()

    @property
    def venue(self) -> V:
        return self.server.venue

    async def begin_session(self, venue: V, *, accepts_connections: bool = True) -> None:
        """Start to serve the venue.

        With `accepts_connections=False`, a client that comes early waits for `accept_connections`.
        """
        venue.bugs.are_fatal = True
        self._should_end = trio.Event()
        self._has_ended = trio.Event()
        await self._nursery.start(self._serve, venue, accepts_connections)

    def accept_connections(self) -> None:
        self.server.ports.may_accept.set()

    async def end_session(self) -> None:
        """Close every connection. The ports go on listening, for the next session."""
        self._should_end.set()
        await self._has_ended.wait()

    async def _serve(
        self, venue: V, accepts_connections: bool, task_status: trio.TaskStatus[None]
    ) -> None:
        """Serve one session until `end_session` is called."""
        guard = AccessGuard(LOOPBACK, None)
        is_held = not accepts_connections
        async with open_venue(venue, self._sockets, guard, self._taps, is_held=is_held) as server:
            self.server = server
            task_status.started()
            await self._should_end.wait()
        self._has_ended.set()

    def connections(self, service: str) -> list[Connection]:
        """Return the gateway's open connections on which the client is logged in to a service."""
        return [
            connection
            for connection in self.server.ports.connections
            if connection.username
            and not connection.why_closed
            and service_of(connection.port_name) == service
        ]

    @property
    def has_acted_on_all_requests(self) -> bool:
        """Whether the venue has handled every request that was read.

        The requests of one long read are handled over several turns.
        """
        return not self._observer_tap.has_unhandled_requests
