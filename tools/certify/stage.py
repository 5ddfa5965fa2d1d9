"""A case's ports, and whichever session stands behind them."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from typing import Generic

import trio
from msgspec.structs import replace

from ...gateway.control.guard import Guard
from ...gateway.exchange import Exchange
from ...gateway.net.sockets import bound_udp
from ...gateway.net.taps import Tap
from ...gateway.nursery import open_plain_nursery
from ...gateway.scenario.model import Destination, Scenario
from ...gateway.server import LOOPBACK, Server, V, open_sockets, open_venue

USUAL_LINES = (26400, 26401)


class Stage(Generic[V]):
    def __init__(
        self, sockets: dict[str, socket.socket], taps: Sequence[Tap], nursery: trio.Nursery
    ) -> None:
        self.server: Server[V]
        self._sockets, self._taps, self._nursery = sockets, taps, nursery
        self._is_over, self._has_ended = trio.Event(), trio.Event()

    async def begin(self, venue: V) -> None:
        self._is_over, self._has_ended = trio.Event(), trio.Event()
        await self._nursery.start(self._serve, venue)

    async def end(self) -> None:
        """The ports go on listening, so a client that returns early waits for the next one."""
        self._is_over.set()
        await self._has_ended.wait()

    async def _serve(self, venue: V, task_status: trio.TaskStatus[None]) -> None:
        async with open_venue(venue, self._sockets, Guard(LOOPBACK, None), self._taps) as server:
            self.server = server
            task_status.started()
            await self._is_over.wait()
        self._has_ended.set()


@asynccontextmanager
async def open_stage(venue: V, any_ports: bool, taps: Sequence[Tap]) -> AsyncIterator[Stage[V]]:
    """There is no control port, since it knows the answers."""
    with ExitStack() as stack:
        sockets = open_sockets(stack, Exchange, venue.scenario, LOOPBACK, any_ports, control=False)
        async with open_plain_nursery() as nursery:
            stage = Stage[V](sockets, taps, nursery)
            await stage.begin(venue)
            yield stage
            nursery.cancel_scope.cancel()


def with_lines(scenario: Scenario, any_ports: bool) -> Scenario:
    """With MoldUDP64's lines A and B."""
    with ExitStack() as stack:
        spare = [stack.enter_context(bound_udp((LOOPBACK, 0))) for _ in USUAL_LINES]
        ports = [sock.getsockname()[1] for sock in spare] if any_ports else USUAL_LINES
    return replace(scenario, mold=tuple(Destination(LOOPBACK, port) for port in ports))
