"""The SoupBinTCP ports, and the connections that they accept."""

import logging
import socket
from collections.abc import Mapping, Sequence
from functools import partial

import trio

from ...protocol import soup
from ..config.faults import Failover
from ..sequencing.venue import Venue, service_of
from .connection import Connection
from .doors import SHORTAGE, Doors
from .taps import Tap
from .tcp import TcpSocket

log = logging.getLogger(__name__)


class SoupPorts:
    def __init__(
        self, venue: Venue, sockets: Mapping[str, socket.socket], taps: Sequence[Tap]
    ) -> None:
        self.connections: dict[Connection, None] = {}
        self._venue, self._sockets, self._taps = venue, sockets, taps
        self._accepting = trio.CancelScope()
        self.doors, self.doors_open = Doors(), trio.Event()

    async def serve(self) -> None:
        """Returns after `end_sessions`, once every connection has closed."""
        async with trio.open_nursery() as sessions:
            with self._accepting:
                await self.doors_open.wait()
                async with trio.open_nursery() as doors:
                    for name, sock in self._sockets.items():
                        admit = partial(self._admit, name, sessions)
                        doors.start_soon(self.doors.keep_accepting, sock, admit)

    def end_sessions(self, why: str, *, for_good: bool) -> None:
        self._accepting.cancel()
        for connection in self.connections:
            connection.end_session(why, for_good=for_good)

    def _admit(self, name: str, sessions: trio.Nursery, tcp: TcpSocket, is_spare: bool) -> None:
        if is_spare:  # The log has been told.
            _turn_away(tcp, SHORTAGE)
        elif self._has_room(name, tcp):
            connection = Connection(name, tcp, self._venue, self._taps)
            self.connections[connection] = None
            sessions.start_soon(self._serve_connection, connection)

    def _has_room(self, name: str, tcp: TcpSocket) -> bool:
        """If not, the client is turned away."""
        limit = self._venue.scenario.limits.connections
        if self._venue.faults.find(Failover, name):
            twin = service_of(name) if name.endswith("_backup") else f"{name}_backup"
            why = f"the port has failed over to {twin}"
            tcp.close(reset=True)
        elif len(self.connections) >= limit:
            why = f"the limit of {limit:,} connections is reached"
            _turn_away(tcp, why)
        else:
            return True
        log.warning("%s (%s:%d): refused: %s", name, *tcp.peer, why)
        return False

    async def _serve_connection(self, connection: Connection) -> None:
        try:
            await connection.serve()
        except Exception as error:  # On its way out
            self._venue.bugs.note(str(connection), error)
        finally:
            del self.connections[connection]


def _turn_away(tcp: TcpSocket, why: str) -> None:
    tcp.write(soup.encode_packet(soup.Debug(why.encode())))
    tcp.close_now()
