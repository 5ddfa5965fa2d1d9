"""A SoupBinTCP client on Trio."""

from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import trio

from ...gateway.network.sockets import Address
from ...gateway.nursery import open_plain_nursery
from ...protocol import soup
from ...protocol.errors import PeerError
from ...protocol.soup.session import IDLE_TIMEOUT_SECONDS

FINAL_READ_SECONDS = 0.1  # One more read after the timeout, before the server counts as silent


class LoginRejectedError(PeerError):
    """The server sent Login Rejected. `code` is its reason letter."""

    def __init__(self, code: str) -> None:
        meaning = {"A": "not authorized", "S": "session not available"}.get(code, "unknown reason")
        super().__init__(f"the login was rejected: {meaning} ({code!a})")
        self.code = code


class SessionEndedError(PeerError):
    """The server sent End of Session."""


class SoupClient:
    """One logged-in SoupBinTCP connection. Get one from `connect`."""

    def __init__(
        self, stream: trio.abc.Stream, login: soup.LoginRequest, silence_seconds: float
    ) -> None:
        self.session = soup.ClientSession(
            login, trio.current_time(), idle_timeout=silence_seconds, login_timeout=silence_seconds
        )
        self.addresses: tuple[Address, Address] | None = None  # Our address, then the server's
        self.messages_posted = 0
        self._has_posted = trio.Event()
        self._stream = stream
        self._received: deque[soup.Sequenced] = deque()
        self._write_lock = trio.StrictFIFOLock()
        self._failure: PeerError | None = None

    async def send(self, *messages: bytes) -> None:
        """Send messages as Unsequenced Data, and wait until they are written."""
        for message in messages:
            self.session.send(message)
        await self._write()

    def post(self, message: bytes) -> None:
        """Queue a message for the writing task. Do nothing once the session is over."""
        if self.session.state is soup.State.ACTIVE:
            self.session.send(message)
            self.messages_posted += 1
            self._has_posted.set()

    @property
    def has_unread(self) -> bool:
        """Whether more has arrived, even part of a packet, than `receive` has returned."""
        return bool(self._received or self.session.unfinished_bytes)

    async def receive(self) -> soup.Sequenced:
        """Return the next sequenced message, or raise `PeerError` once no earlier one is left."""
        while not self._received:
            await self._read()
        return self._received.popleft()

    async def logout(self) -> None:
        """Send a Logout Request."""
        self.session.logout()
        await self._write()

    async def _log_in(self) -> None:
        """Send the Login Request, and read until the server has accepted it."""
        await self._write()
        while self.session.state is not soup.State.ACTIVE and not self._received:
            await self._read()

    async def _read(self) -> None:
        """Read once, and queue the messages. A failure is kept, and raised by the next call."""
        if self._failure:
            raise self._failure
        try:
            data = await self._receive_by(self.session.timeout_due)
            if data is None:  # Read once more, in case this process was the one held up.
                data = await self._receive_by(trio.current_time() + FINAL_READ_SECONDS)
            if data is None:
                self.session.check_timeout(trio.current_time())
            elif not data:
                raise PeerError("the server closed the connection")
            else:
                self._take(data)
        except trio.BrokenResourceError:
            self._failure = PeerError("the connection was reset")
        except PeerError as error:
            self._failure = error

    async def _receive_by(self, deadline: float) -> bytes | bytearray | None:
        """Return the next bytes, which are empty at a close, or None if the deadline passes."""
        with trio.move_on_at(deadline):
            return await self._stream.receive_some()
        return None

    def _take(self, data: bytes | bytearray) -> None:
        """Queue the sequenced messages in `data`. Raise if it rejects or ends the session."""
        for packet in self.session.receive(bytes(data), trio.current_time()):
            if isinstance(packet, soup.Sequenced):
                self._received.append(packet)
            elif isinstance(packet, soup.LoginRejected):
                raise LoginRejectedError(packet.reason)
            elif isinstance(packet, soup.EndOfSession):
                raise SessionEndedError("the server ended the session")

    async def _write(self) -> None:
        """Write whatever the session has to send, which may be a heartbeat."""
        async with self._write_lock:
            if data := self.session.data_to_send(trio.current_time()):
                try:
                    await self._stream.send_all(data)
                except trio.BrokenResourceError:
                    return  # `receive` reports the failure, after the messages that did arrive.

    async def _write_loop(self) -> None:
        """Write posted messages and heartbeats for as long as the session is active."""
        while self.session.state is soup.State.ACTIVE:
            with trio.move_on_at(self.session.heartbeat_due):
                await self._has_posted.wait()
            self._has_posted = trio.Event()
            await self._write()


@asynccontextmanager
async def connect(
    host: str, port: int, login: soup.LoginRequest, silence_seconds: float = IDLE_TIMEOUT_SECONDS
) -> AsyncIterator[SoupClient]:
    """Log in, and keep sending heartbeats until the block ends.

    The connection fails once the server has been silent for `silence_seconds`.
    """
    async with await trio.open_tcp_stream(host, port) as stream, open_plain_nursery() as nursery:
        client = SoupClient(stream, login, silence_seconds)
        client.addresses = stream.socket.getsockname()[:2], (host, port)
        await client._log_in()
        nursery.start_soon(client._write_loop)
        yield client
        nursery.cancel_scope.cancel()
