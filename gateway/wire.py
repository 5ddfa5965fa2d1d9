"""One TCP connection whose writes never block the caller."""

import socket
from contextlib import suppress

import trio

READ_BYTES_MAX = 1 << 16
LINGER_SECONDS = 1.0


class Wire:
    """Trio's streams have no write that cannot wait, so this drives the socket itself.

    A reply then leaves in the same turn as its request, with no switch to a writer task.
    """

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._socket = sock
        self.unsent = b""
        self.failure: OSError | None = None

    async def read(self) -> bytes:
        """Empty at the end of the stream."""
        while True:
            await trio.lowlevel.wait_readable(self._socket)
            with suppress(BlockingIOError):
                return self._socket.recv(READ_BYTES_MAX)

    def write(self, data: bytes = b"") -> None:
        """Send what the socket takes now. The rest stays in `unsent`."""
        data = self.unsent + data
        try:
            self.unsent = data[self._socket.send(data) :] if data else b""
        except BlockingIOError:
            self.unsent = data
        except OSError as error:
            self.unsent, self.failure = b"", error

    async def writable(self) -> None:
        await trio.lowlevel.wait_writable(self._socket)

    async def finish(self) -> None:
        """Say goodbye. Closing over unread input would reset, and could destroy our last words."""
        with suppress(OSError), trio.move_on_after(LINGER_SECONDS):
            self._socket.shutdown(socket.SHUT_WR)
            while await self.read():
                pass

    def close(self) -> None:
        self._socket.close()
