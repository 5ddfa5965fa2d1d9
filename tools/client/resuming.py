"""A SoupBinTCP session that outlives its connections."""

import logging
from collections.abc import Callable, Sequence
from itertools import cycle

import trio

from ...gateway.network.sockets import Address
from ...protocol import soup
from ...protocol.errors import PeerError
from .soup_client import LoginRejectedError, SessionEndedError, SoupClient, connect

log = logging.getLogger(__name__)

NO_EXCHANGE = ". To start an exchange, run `haltcross serve` in another terminal; we keep trying"


class ResumingSession:
    """Delivers each message of a session once, in order, through drops and failovers."""

    SILENCE_SECONDS = 5.0  # Five missed heartbeats
    RETRY_SECONDS = 0.05, 1.0  # It doubles from the first to the second.

    def __init__(
        self,
        addresses: Sequence[Address],
        username: str,
        password: str,
        on_message: Callable[[bytes], None],
        on_login: Callable[[bool], None] = lambda is_new_session: None,
    ) -> None:
        self.addresses, self.username, self.password = addresses, username, password
        self.on_message, self.on_login = on_message, on_login
        self.session = ""
        self.next_sequence = 1
        self.connection: SoupClient | None = None
        self.trouble = ""  # Why the last connection ended
        self._known_session: str | None = None
        self._wants_replay = self._is_done = False
        self._scope = trio.CancelScope()

    async def run(self) -> None:
        """Until `logout`."""
        addresses, pause = cycle(self.addresses), self.RETRY_SECONDS[0]
        address, said = next(addresses), ""
        while not self._is_done:
            began, before, was_in = trio.current_time(), self.next_sequence, False
            try:
                with trio.CancelScope() as self._scope:
                    async with connect(*address, self.login(), self.SILENCE_SECONDS) as connection:
                        was_in = True
                        await self._follow(connection)
            except (PeerError, OSError) as error:
                self._lost(error)
                if was_in or self.trouble != said:  # Once is enough for a long wait.
                    log.warning("%s:%d: %s", *address, said := self.trouble)
            finally:
                self.connection = None
            if not was_in:
                address = next(addresses)
            if trio.current_time() - began > self.RETRY_SECONDS[1] or self.next_sequence > before:
                pause = self.RETRY_SECONDS[0]  # That connection did some good.
            if not self._is_done:
                await trio.sleep(pause)
            pause = min(2 * pause, self.RETRY_SECONDS[1])

    def resume(self, session: str, next_sequence: int) -> None:
        self.session = self._known_session = session
        self.next_sequence = next_sequence

    def login(self) -> soup.LoginRequest:
        is_fresh = self._wants_replay or not self.session
        wanted = 1 if is_fresh else min(self.next_sequence, 10**20 - 1)
        return soup.LoginRequest(self.username, self.password, self.session, wanted)

    async def _follow(self, connection: SoupClient) -> None:
        self.connection, self._wants_replay = connection, False
        self.session = connection.session.session
        if is_new := self.session != self._known_session:
            self.resume(self.session, 1)
        self.on_login(is_new)
        while True:
            self.take(*await connection.receive())

    def take(self, number: int, message: bytes) -> None:
        if number >= self.next_sequence:  # Else it is a replay of what we have.
            self.next_sequence = number + 1
            self.on_message(message)

    def _lost(self, error: Exception) -> None:
        advice = NO_EXCHANGE * (self._known_session is None)
        self.trouble = str(error) if isinstance(error, PeerError) else f"cannot connect{advice}"
        is_gone = isinstance(error, LoginRejectedError) and error.code == "S"
        if is_gone or isinstance(error, SessionEndedError):
            self.session = ""  # Join whichever is current.

    def send(self, message: bytes) -> None:
        """Lost if the line is down. Whoever sends must send again after the next login."""
        if self.connection:
            self.connection.post(message)

    def replay(self) -> None:
        """Log in again, from message 1."""
        self._wants_replay = True
        self._scope.cancel()

    async def logout(self) -> None:
        self._is_done = True
        if self.connection and self.connection.session.state is soup.State.ACTIVE:
            await self.connection.logout()
        self._scope.cancel()
