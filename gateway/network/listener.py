"""The SoupBinTCP ports, and the connections that they accept."""

import errno
import logging
import socket
from collections.abc import Mapping, Sequence

import trio

from ...protocol import soup
from ..config.faults import Failover
from ..sequencing.venue import Venue, service_of
from .connection import Connection
from .taps import Tap
from .tcp import TcpSocket

log = logging.getLogger(__name__)

OUT_OF_SOCKETS = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class SoupPorts:
    def __init__(
        self, venue: Venue, sockets: Mapping[str, socket.socket], taps: Sequence[Tap]
    ) -> None:
        self.connections: dict[Connection, None] = {}
        self._venue, self._sockets, self._taps = venue, sockets, taps
        self._accepting = trio.CancelScope()
        self.doors_open = trio.Event()

    async def serve(self) -> None:
        """Returns after `end_sessions`, once every connection has closed."""
        async with trio.open_nursery() as sessions:
            with self._accepting:
                await self.doors_open.wait()
                async with trio.open_nursery() as doors:
                    for name, sock in self._sockets.items():
                        doors.start_soon(self._keep_accepting, name, sock, sessions)

    def end_sessions(self, why: str, *, for_good: bool) -> None:
        self._accepting.cancel()
        for connection in self.connections:
            connection.end_session(why, for_good=for_good)

    async def _keep_accepting(self, name: str, sock: socket.socket, sessions: trio.Nursery) -> None:
        while True:
            await trio.lowlevel.wait_readable(sock)
            accepted = None
            try:
                accepted, _ = sock.accept()
                tcp = TcpSocket(accepted)
            except OSError as error:
                if accepted:
                    accepted.close()
                if error.errno in OUT_OF_SOCKETS:
                    log.warning("%s: cannot accept a connection: %s", name, error.strerror)
                    await trio.sleep(0.1)
                continue
            if self._has_room(name, tcp):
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
            tcp.write(soup.encode_packet(soup.Debug(why.encode())))
            tcp.close()
        else:
            return True
        log.warning("%s (%s:%d): refused: %s", name, *tcp.peer, why)
        return False

    async def _serve_connection(self, connection: Connection) -> None:
        try:
            await connection.serve()
        finally:
            del self.connections[connection]
