"""A case's ports, and whichever session stands behind them."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Generic

import trio

from ....gateway.network.server import LOOPBACK, Server, V
from ....gateway.network.taps import Tap
from ....gateway.nursery import open_plain_nursery
from ....gateway.operator.control.guard import Guard
from ....gateway.startup import open_venue


class Stage(Generic[V]):
    def __init__(
        self, sockets: dict[str, socket.socket], taps: Sequence[Tap], nursery: trio.Nursery
    ) -> None:
        self.server: Server[V]
        self._sockets, self._taps, self._nursery = sockets, taps, nursery
        self._is_over, self._has_ended = trio.Event(), trio.Event()

    async def begin(self, venue: V, *, is_held: bool = False) -> None:
        """If it `is_held`, a client that comes early waits for `open_doors`."""
        self._is_over, self._has_ended = trio.Event(), trio.Event()
        await self._nursery.start(self._serve, venue, is_held)

    def open_doors(self) -> None:
        self.server.ports.doors_open.set()

    async def end(self) -> None:
        """The ports go on listening, so a client that returns early waits for the next one."""
        self._is_over.set()
        await self._has_ended.wait()

    async def _serve(self, venue: V, is_held: bool, task_status: trio.TaskStatus[None]) -> None:
        guard = Guard(LOOPBACK, None)
        venue.bugs.are_fatal = True
        async with open_venue(venue, self._sockets, guard, self._taps, is_held=is_held) as server:
            self.server = server
            task_status.started()
            await self._is_over.wait()
        self._has_ended.set()


@asynccontextmanager
async def open_stage(
    venue: V, sockets: dict[str, socket.socket], taps: Sequence[Tap]
) -> AsyncIterator[Stage[V]]:
    """Its doors are shut, so that a case can set its market up first."""
    async with open_plain_nursery() as nursery:
        stage = Stage[V](sockets, taps, nursery)
        await stage.begin(venue, is_held=True)
        yield stage
        nursery.cancel_scope.cancel()
