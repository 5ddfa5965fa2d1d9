"""The venue's TCP ports, and the connections that they accept."""

import logging
import socket
from collections.abc import Mapping, Sequence
from functools import partial

import trio

from ...protocol.protocols import PortDescription, port_named
from ..config.faults import Failover
from ..sequencing.venue import Venue
from .acceptor import SHORTAGE, Acceptor
from .connection import Connection
from .taps import Tap
from .tcp import TcpSocket

log = logging.getLogger(__name__)


class TcpPorts:
    """Accepts clients on each listening socket, and serves each as a `Connection`."""

    def __init__(
        self, venue: Venue, sockets: Mapping[str, socket.socket], taps: Sequence[Tap]
    ) -> None:
        self.connections: dict[Connection, None] = {}  # Oldest first
        self.acceptor = Acceptor()
        self.may_accept = trio.Event()  # Until it is set, clients wait in the system's queue.
        self._venue = venue
        self._sockets = {port_named(name): sock for name, sock in sockets.items()}
        self._taps = taps
        self._accepting = trio.CancelScope()

    async def serve(self) -> None:
        """Serve clients until `end_sessions` is called and every connection has closed."""
        async with trio.open_nursery() as connection_tasks:
            with self._accepting:
                await self.may_accept.wait()
                async with trio.open_nursery() as accepting_tasks:
                    for port, sock in self._sockets.items():
                        admit = partial(self._admit, port, connection_tasks)
                        accepting_tasks.start_soon(self.acceptor.keep_accepting, sock, admit)

    def end_sessions(self, why: str, *, for_good: bool) -> None:
        """Stop accepting, and end every connection as `Connection.end_session` does."""
        self._accepting.cancel()
        for connection in self.connections:
            connection.end_session(why, for_good=for_good)

    def _admit(
        self, port: PortDescription, tasks: trio.Nursery, tcp: TcpSocket, is_spare: bool
    ) -> None:
        """Start serving a new client, or refuse it after a failover or at the connection limit.

        `is_spare` means that the process is out of file descriptors, which also refuses the client.
        """
        limit = self._venue.scenario.limits.connections
        if is_spare:  # The acceptor has logged the shortage.
            _turn_away(port, tcp, SHORTAGE)
        elif self._venue.faults.find(Failover, port.name):
            assert port.twin, "only a port with a backup can fail over"
            tcp.close(reset=True)
            _log_refusal(port, tcp, f"the port has failed over to {port.twin.name}")
        elif len(self.connections) >= limit:
            why = f"the limit of {limit:,} connections is reached"
            _turn_away(port, tcp, why)
            _log_refusal(port, tcp, why)
        else:
            connection = Connection(port.name, tcp, self._venue, self._taps)
            self.connections[connection] = None
            tasks.start_soon(self._serve_connection, connection)

    async def _serve_connection(self, connection: Connection) -> None:
        try:
            await connection.serve()
        except Exception as error:  # A bug while it was closing must not stop the other clients.
            self._venue.bugs.note(str(connection), error)
        finally:
            del self.connections[connection]


def _turn_away(port: PortDescription, tcp: TcpSocket, why: str) -> None:
    """Tell the client why, if its protocol has a packet for free text, and close."""
    tcp.write(port.protocol.session.text_packet(why.encode()))
    tcp.close_now()


def _log_refusal(port: PortDescription, tcp: TcpSocket, why: str) -> None:
    log.warning("%s (%s:%d): refused: %s", port.name, *tcp.peer, why)
