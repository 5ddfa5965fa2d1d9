"""Listening sockets, and the connections that they accept."""

import errno
import logging
import os
import socket

import trio

from ..engine.errors import InvalidError
from .connection import Admit, Connection
from .wire import Wire

log = logging.getLogger(__name__)

BACKLOG = 1024
OUT_OF_SOCKETS = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


def listen(name: str, host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        sock = socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(name, host, port, error) from None
    sock.setblocking(False)
    return sock


def cannot_listen(name: str, host: str, port: int, error: Exception) -> InvalidError:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return InvalidError(
            f"port {port} ({name}) is already in use on {host}; "
            f"stop what is using it, or pass --any-ports or --port {name}=NUMBER"
        )
    cause = os.strerror(number) if number > 0 else "no such address"
    return InvalidError(f"cannot listen on {host!a} port {port} ({name}): {cause}")


class SoupListener:
    """One SoupBinTCP port."""

    def __init__(self, name: str, sock: socket.socket, admit: Admit) -> None:
        self.name = name
        self.connections: dict[Connection, None] = {}
        self._socket = sock
        self._admit = admit
        self._accepting = trio.CancelScope()

    async def serve(self) -> None:
        """Returns after `end_sessions`, once every connection has closed."""
        async with trio.open_nursery() as nursery:
            with self._accepting:
                while True:
                    if connection := await self._accept():
                        self.connections[connection] = None
                        nursery.start_soon(self._serve_connection, connection)

    def end_sessions(self, why: str) -> None:
        self._accepting.cancel()
        for connection in self.connections:
            connection.end_session(why)

    async def _accept(self) -> Connection | None:
        await trio.lowlevel.wait_readable(self._socket)
        try:
            sock, address = self._socket.accept()
            return Connection(self.name, f"{address[0]}:{address[1]}", Wire(sock), self._admit)
        except OSError as error:
            if error.errno in OUT_OF_SOCKETS:
                log.warning("%s: cannot accept a connection: %s", self.name, error.strerror)
                await trio.sleep(0.1)
            return None

    async def _serve_connection(self, connection: Connection) -> None:
        try:
            await connection.serve()
        finally:
            del self.connections[connection]
