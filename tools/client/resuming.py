"""A SoupBinTCP session that outlives its connections."""

import logging
from collections.abc import Callable, Sequence
from itertools import cycle

import trio

from ...gateway.endpoints import Login
from ...gateway.network.sockets import Address
from ...protocol import soup
from ...protocol.errors import PeerError
from .soup_client import LoginRejectedError, SessionEndedError, SoupClient, connect

log = logging.getLogger(__name__)

NO_EXCHANGE = ". To start an exchange, run `haltcross serve` in another terminal; we keep trying"
SEQUENCE_NUMBER_MAX = 10**20 - 1  # A Login Request has 20 digits for it.


class ResumingSession:
    """Delivers each message of a session once, in order, through drops and failovers."""

    SILENCE_SECONDS = 5.0  # Five missed heartbeats
    RETRY_SECONDS = 0.05, 1.0  # The pause before a new attempt doubles from one to the other.

    def __init__(
        self,
        addresses: Sequence[Address],
        login: Login,
        on_message: Callable[[bytes], None],
        on_login: Callable[[bool], None] = lambda is_new_session: None,
    ) -> None:
        self.addresses = addresses
        self.username = login.username
        self.password = login.password
        self.on_message = on_message
        self.on_login = on_login
        self.session = ""  # The name to ask for. A blank one asks for the current session.
        self.next_sequence = 1
        self.connection: SoupClient | None = None
        self.last_error = ""  # Why the last connection ended
        self._numbered_session: str | None = None  # The one in which `next_sequence` counts
        self._wants_replay = False
        self._is_done = False
        self._connection_scope = trio.CancelScope()

    async def run(self) -> None:
        """Connect, and reconnect after every failure, until `logout`.

        An address that does not let us log in gives way to the next one.
        """
        addresses = cycle(self.addresses)
        address = next(addresses)
        shortest_pause, longest_pause = self.RETRY_SECONDS
        pause = shortest_pause
        while not self._is_done:
            started_at = trio.current_time()
            sequence_before = self.next_sequence
            logged_in = await self._run_one_connection(address)
            if not logged_in:
                address = next(addresses)
            has_lasted = trio.current_time() - started_at > longest_pause
            if has_lasted or self.next_sequence > sequence_before:
                pause = shortest_pause
            if not self._is_done:
                await trio.sleep(pause)
            pause = min(2 * pause, longest_pause)

    async def _run_one_connection(self, address: Address) -> bool:
        """Log in and deliver messages until the connection ends. Return whether it logged in."""
        logged_in = False
        try:
            with trio.CancelScope() as self._connection_scope:
                async with connect(*address, self.login(), self.SILENCE_SECONDS) as connection:
                    logged_in = True
                    await self._follow(connection)
        except (PeerError, OSError) as error:
            previous_error = self.last_error
            self._lost(error)
            if logged_in or self.last_error != previous_error:  # Log a repeated failure once.
                log.warning("%s:%d: %s", *address, self.last_error)
        finally:
            self.connection = None
        return logged_in

    def resume(self, session: str, next_sequence: int) -> None:
        """Set the session to ask for, and the number of the next message to deliver."""
        self.session = self._numbered_session = session
        self.next_sequence = next_sequence

    def login(self) -> soup.LoginRequest:
        """Return the Login Request for the next connection."""
        if self._wants_replay or not self.session:
            first_number = 1
        else:
            first_number = min(self.next_sequence, SEQUENCE_NUMBER_MAX)
        return soup.LoginRequest(self.username, self.password, self.session, first_number)

    async def _follow(self, connection: SoupClient) -> None:
        """Call `on_login`, then deliver the connection's messages until it fails.

        If the login has joined a new session, the count starts again from message 1.
        """
        self.connection = connection
        self._wants_replay = False
        self.session = connection.session.session
        is_new_session = self.session != self._numbered_session
        if is_new_session:
            self.resume(self.session, 1)
        self.on_login(is_new_session)
        while True:
            number, message = await connection.receive()
            self.take(number, message)

    def take(self, number: int, message: bytes) -> None:
        """Deliver a sequenced message, unless it is a replay of one already delivered."""
        if number >= self.next_sequence:
            self.next_sequence = number + 1
            self.on_message(message)

    def _lost(self, error: Exception) -> None:
        """Record why a connection ended. If its session is over, ask for the current one next."""
        if isinstance(error, PeerError):
            self.last_error = str(error)
        elif self._numbered_session is None:
            self.last_error = f"cannot connect{NO_EXCHANGE}"
        else:
            self.last_error = "cannot connect"
        is_unavailable = isinstance(error, LoginRejectedError) and error.code == "S"
        if is_unavailable or isinstance(error, SessionEndedError):
            self.session = ""

    def send(self, message: bytes) -> None:
        """Send a message, or drop it if there is no connection. The caller resends after login."""
        if self.connection:
            self.connection.post(message)

    def replay(self) -> None:
        """Drop the connection and log in again, from message 1."""
        self._wants_replay = True
        self._connection_scope.cancel()

    async def logout(self) -> None:
        """Send a Logout Request if logged in, and make `run` return."""
        self._is_done = True
        if self.connection and self.connection.session.state is soup.State.ACTIVE:
            await self.connection.logout()
        self._connection_scope.cancel()
