"""One TCP connection whose writes never block the caller."""

import socket
from collections.abc import Callable
from contextlib import suppress

import trio

from ..system import reset_on_close

READ_BYTES_MAX = 1 << 16
LINGER_SECONDS = 1.0
# The pause between checks on a peer that may have gone doubles from the first to the second.
FIRST_CHECK_SECONDS = 0.05
CHECK_SECONDS_MAX = 1.0


class TcpSocket:
    """A connected socket whose `write` sends what it can at once and keeps the rest.

    Trio's streams have no such write, so this drives the socket itself. A reply then leaves in the
    same turn as its request, with no switch to a writer task.
    """

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._socket = sock
        self.local = sock.getsockname()[:2]
        self.peer = sock.getpeername()[:2]
        self.unsent = b""
        self.failure: OSError | None = None  # Why a write failed
        self.on_sent: Callable[[bytes], None] | None = None

    async def read(self, most: int = READ_BYTES_MAX) -> bytes:
        """Wait for bytes and return up to `most`. No bytes means that the peer has finished."""
        while True:
            await trio.lowlevel.wait_readable(self._socket)
            try:
                return self._socket.recv(most)
            except BlockingIOError:
                continue

    def has_input(self) -> bool:
        """Whether `read` would return at once."""
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    async def wait_until_gone(self, probe: Callable[[], None]) -> None:
        """Return once the peer can no longer be answered. Nothing else may read meanwhile.

        A peer that has closed looks like one that has only finished sending, until it is sent
        something and answers with a reset. So `probe` is called once, to write a few bytes that
        the protocol allows. The first check comes after a pause, so a short wait sends none.
        """
        pause = FIRST_CHECK_SECONDS
        has_probed = False
        while True:
            await trio.lowlevel.checkpoint_if_cancelled()  # Another task may be reading by now.
            await trio.lowlevel.wait_readable(self._socket)
            await trio.sleep(pause)  # The socket stays readable, so a reset cannot be awaited.
            await trio.lowlevel.checkpoint_if_cancelled()  # Another task may have written by now.
            pause = min(2 * pause, CHECK_SECONDS_MAX)
            try:
                if not has_probed and not self._socket.recv(1, socket.MSG_PEEK):
                    has_probed = True
                    probe()
            except BlockingIOError:
                continue
            except OSError:
                return
            if self.failure or self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                return

    def write(self, data: bytes = b"") -> None:
        """Send as much of `unsent` and `data` as the socket takes now, and keep the rest.

        A socket error is not raised. It is stored in `failure`, and the bytes are discarded.
        """
        data = self.unsent + data
        try:
            taken = self._socket.send(data) if data else 0
        except BlockingIOError:
            taken = 0
        except OSError as error:
            self.unsent = b""
            self.failure = error
            return
        self.unsent = data[taken:]
        if self.on_sent and taken:
            self.on_sent(data[:taken])

    def limit_unsent(self, byte_count: int) -> None:
        """Have the socket refuse writes while the system holds this much that it has not sent."""
        if hasattr(socket, "TCP_NOTSENT_LOWAT"):  # Windows has no such limit.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, byte_count)

    async def writable(self) -> None:
        await trio.lowlevel.wait_writable(self._socket)

    def shut(self) -> None:
        """Tell the peer that we will send no more. Reading goes on."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    async def finish(self) -> None:
        """Stop sending, then discard input for a short time, until the peer stops too.

        Closing with input unread would send a reset, which could destroy our last bytes.
        """
        self.shut()
        with suppress(OSError), trio.move_on_after(LINGER_SECONDS):
            while await self.read():
                pass

    def close_now(self) -> None:
        """Discard waiting input and close, to avoid a reset as far as can be without waiting."""
        with suppress(OSError):
            self._socket.recv(READ_BYTES_MAX)
        self.close()

    def close(self, *, reset: bool = False) -> None:
        """Close the socket, with a TCP reset if asked."""
        if reset:
            reset_on_close(self._socket)
        self._socket.close()
