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
SPARE_DESCRIPTORS = 4
WARN_AGAIN_SECONDS = 60  # After this long with no shortage, the next one is logged.
RETRY_SECONDS = 0.1
SHORTAGE = "the exchange has run out of file descriptors"


class Acceptor:
    """Accepts connections, and keeps a few file descriptors spare.

    When the process runs out, a spare lets a client be told so, and not be left in the queue.
    """

    def __init__(self) -> None:
        self._spares: list[socket.socket] = []
        self._last_shortage_at = -inf

    async def keep_accepting(
        self, sock: socket.socket, admit: Callable[[TcpSocket, bool], None]
    ) -> None:
        """Call `admit(tcp, is_spare)` for each client of a listening socket, until cancelled.

        `is_spare` means that the client took a spare descriptor, so it should be closed soon.
        """
        try:
            while True:
                self._refill_spares()
                await trio.lowlevel.wait_readable(sock)
                self._refill_spares()
                try:
                    tcp, is_spare = self._accept_using_spare_if_needed(sock)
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

    def _refill_spares(self) -> None:
        """Open unused sockets, each of which only holds a descriptor in reserve."""
        with suppress(OSError):
            while len(self._spares) < SPARE_DESCRIPTORS:
                self._spares.append(socket.socket())

    def _accept_using_spare_if_needed(self, sock: socket.socket) -> tuple[TcpSocket, bool]:
        """Accept one client, and return its socket and whether that took a spare descriptor."""
        try:
            return _accept_one(sock), False
        except OSError as error:
            if error.errno not in OUT_OF_SOCKETS:
                raise
            self._log_shortage(error)
            if not self._spares:
                raise
        self._spares.pop().close()
        return _accept_one(sock), True

    def _log_shortage(self, error: OSError) -> None:
        """Warn that descriptors have run out, unless this continues a recent shortage."""
        now = trio.current_time()
        if now > self._last_shortage_at + WARN_AGAIN_SECONDS:
            advice = "New sessions are refused until some close; see `ulimit -n`"
            log.warning("%s (%s). %s", SHORTAGE, error.strerror, advice)
        self._last_shortage_at = now


def _accept_one(sock: socket.socket) -> TcpSocket:
    accepted, _ = sock.accept()
    try:
        return TcpSocket(accepted)
    except OSError:
        accepted.close()
        raise
