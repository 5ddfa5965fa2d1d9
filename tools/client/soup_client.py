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

LAST_LOOK_SECONDS = 0.1


class LoginRejectedError(PeerError):
    def __init__(self, code: str) -> None:
        meaning = {"A": "not authorized", "S": "session not available"}.get(code, "unknown reason")
        super().__init__(f"the login was rejected: {meaning} ({code!a})")
        self.code = code


class SessionEndedError(PeerError):
    """The server sent End of Session."""


class SoupClient:
    def __init__(self, stream: trio.abc.Stream, login: soup.LoginRequest, patience: float) -> None:
        self.session = soup.ClientSession(
            login, trio.current_time(), idle_timeout=patience, login_timeout=patience
        )
        self.ends: tuple[Address, Address] | None = None  # Ours, then the server's
        self.messages_posted = 0
        self._has_post = trio.Event()
        self._stream = stream
        self._received: deque[soup.Sequenced] = deque()
        self._writing = trio.StrictFIFOLock()
        self._failure: PeerError | None = None

    async def send(self, *messages: bytes) -> None:
        for message in messages:
            self.session.send(message)
        await self._write()

    def post(self, message: bytes) -> None:
        """Send without waiting. Nothing happens once the session is over."""
        if self.session.state is soup.State.ACTIVE:
            self.session.send(message)
            self.messages_posted += 1
            self._has_post.set()

    @property
    def has_unread(self) -> bool:
        """Whether more has arrived, even part of a packet, than `receive` has returned."""
        return bool(self._received or self.session.unfinished_bytes)

    async def receive(self) -> soup.Sequenced:
        """The next message. `PeerError` comes only after every message that preceded it."""
        while not self._received:
            await self._read()
        return self._received.popleft()

    async def logout(self) -> None:
        self.session.logout()
        await self._write()

    async def _log_in(self) -> None:
        await self._write()
        while self.session.state is not soup.State.ACTIVE and not self._received:
            await self._read()

    async def _read(self) -> None:
        if self._failure:
            raise self._failure
        try:
            data = await self._receive_by(self.session.timeout_due)
            if data is None:  # Look once more, since it may be we who were busy or stopped.
                data = await self._receive_by(trio.current_time() + LAST_LOOK_SECONDS)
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
        with trio.move_on_at(deadline):
            return await self._stream.receive_some()
        return None

    def _take(self, data: bytes | bytearray) -> None:
        for packet in self.session.receive(bytes(data), trio.current_time()):
            if isinstance(packet, soup.Sequenced):
                self._received.append(packet)
            elif isinstance(packet, soup.LoginRejected):
                raise LoginRejectedError(packet.reason)
            elif isinstance(packet, soup.EndOfSession):
                raise SessionEndedError("the server ended the session")

    async def _write(self) -> None:
        async with self._writing:
            if data := self.session.data_to_send(trio.current_time()):
                try:
                    await self._stream.send_all(data)
                except trio.BrokenResourceError:
                    return  # The reader reports it, after the messages that did arrive.

    async def _keep_writing(self) -> None:
        while self.session.state is soup.State.ACTIVE:
            with trio.move_on_at(self.session.heartbeat_due):
                await self._has_post.wait()
            self._has_post = trio.Event()
            await self._write()


@asynccontextmanager
async def connect(
    host: str, port: int, login: soup.LoginRequest, patience: float = IDLE_TIMEOUT_SECONDS
) -> AsyncIterator[SoupClient]:
    """Log in, and keep sending heartbeats until the block ends."""
    async with await trio.open_tcp_stream(host, port) as stream, open_plain_nursery() as nursery:
        client = SoupClient(stream, login, patience)
        client.ends = stream.socket.getsockname()[:2], (host, port)
        await client._log_in()
        nursery.start_soon(client._keep_writing)
        yield client
        nursery.cancel_scope.cancel()
