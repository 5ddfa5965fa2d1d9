"""Accepting TCP connections, even when the process has run out of file descriptors."""

import errno
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from math import inf

import trio

from .tcp import TcpSocket

log = logging.getLogger(__name__)

OUT_OF_SOCKETS = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
SPARES = 4
CALM_SECONDS = 60  # With no shortage for this long, the next one is news.
RETRY_SECONDS = 0.1
SHORTAGE = "the exchange has run out of file descriptors"


class Doors:
    """A few descriptors are kept spare, so that a caller is answered and not left in the queue."""

    def __init__(self) -> None:
        self._spares: list[socket.socket] = []
        self._short_at = -inf

    async def keep_accepting(
        self, sock: socket.socket, admit: Callable[[TcpSocket, bool], None]
    ) -> None:
        """`admit` is told if the socket took a spare descriptor, which it should soon give back."""
        try:
            while True:
                self._restock()
                await trio.lowlevel.wait_readable(sock)
                self._restock()
                try:
                    tcp, is_spare = self._accept(sock)
                except OSError as error:
                    if error.errno in OUT_OF_SOCKETS:
                        await trio.sleep(RETRY_SECONDS)
                else:
                    admit(tcp, is_spare)
        finally:
            while self._spares:
                self._spares.pop().close()

    @property
    def has_spare(self) -> bool:
        return bool(self._spares)

    def _restock(self) -> None:
        with suppress(OSError):
            while len(self._spares) < SPARES:
                self._spares.append(socket.socket())

    def _accept(self, sock: socket.socket) -> tuple[TcpSocket, bool]:
        try:
            return _accepted(sock), False
        except OSError as error:
            if error.errno not in OUT_OF_SOCKETS:
                raise
            self._note_shortage(error)
            if not self._spares:
                raise
        self._spares.pop().close()
        return _accepted(sock), True

    def _note_shortage(self, error: OSError) -> None:
        now = trio.current_time()
        if now > self._short_at + CALM_SECONDS:
            advice = "New sessions are refused until some close; see `ulimit -n`"
            log.warning("%s (%s). %s", SHORTAGE, error.strerror, advice)
        self._short_at = now


def _accepted(sock: socket.socket) -> TcpSocket:
    accepted, _ = sock.accept()
    try:
        return TcpSocket(accepted)
    except OSError:
        accepted.close()
        raise
