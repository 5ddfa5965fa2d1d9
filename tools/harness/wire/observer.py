"""What the client has done on the wire, for the examiner to wait on."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import trio

from ....gateway.network.connection import Connection
from ....gateway.network.taps import Tap
from ....gateway.sequencing.venue import service_of
from ....protocol import soup
from ....protocol.captures.detect import decode
from ....protocol.errors import DecodeError
from ....protocol.message import Message
from ....protocol.ouch import order_names

POLL_SECONDS = 0.05  # Conduct remarks come with no event.
BACKLOG_MAX = 1000


class Login(NamedTuple):
    connection: Connection
    request: soup.LoginRequest
    at: float


class Witness(Tap):
    """A client may keep its other half running, so only the case's own `services` are watched."""

    def __init__(self, services: set[str]) -> None:
        self.has_connected = False
        self.logins: deque[Login] = deque(maxlen=BACKLOG_MAX)  # Accepted, and not yet looked at
        self.refusals: deque[Login] = deque(maxlen=BACKLOG_MAX)
        self.requests: deque[Message] = deque()  # Without resends and queries
        self.open: set[Connection] = set()
        self.has_logged_out = False
        self.hang_ups: set[str] = set()  # The ports that it left by itself, with no logout
        self.on_login: Callable[[Login], None] = lambda login: None
        self.was_hasty = False  # It sent a message before its login had been answered.
        self._just_in: set[Connection] = set()
        self._services = services
        self._seen: set[bytes] = set()
        self._change = trio.Event()

    def opened(self, connection: Connection) -> None:
        self.has_connected = True

    def login(self, connection: Connection, request: soup.LoginRequest) -> None:
        if self._matters(connection) and not connection.was_dropped:
            login = Login(connection, request, connection.session.heard_at)
            (self.logins if connection.seat else self.refusals).append(login)
            if connection.seat:
                self.open.add(connection)
                self._just_in.add(connection)
            self.on_login(login)
            self._change.set()

    def received(self, connection: Connection, data: bytes) -> None:
        self._just_in.discard(connection)

    def left(self, connection: Connection) -> None:
        if connection in self.open:
            self.open.remove(connection)
            self.has_logged_out |= connection.has_logged_out
            if not (connection.has_logged_out or connection.was_dropped):
                self.hang_ups.add(service_of(connection.port_name))
            self._change.set()

    def _matters(self, connection: Connection) -> bool:
        return service_of(connection.port_name) in self._services

    def connections(self, service: str) -> list[Connection]:
        live = (each for each in self.open if not each.why_closed)
        return [each for each in live if service_of(each.port_name) == service]

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        self.was_hasty |= connection in self._just_in
        for data in messages if self._matters(connection) else ():
            try:
                request = decode(service_of(connection.port_name), True, data)
            except DecodeError:
                continue  # The conduct checks report it.
            if order_names(request) and data not in self._seen and len(self.requests) < BACKLOG_MAX:
                self._seen.add(data)
                self.requests.append(request)
        self._change.set()

    def forget_requests(self) -> None:
        """In a new session, the same bytes are no resend."""
        self._seen.clear()

    async def until(self, condition: Callable[[], object], check: Callable[[], None]) -> None:
        while check() or not condition():  # type: ignore[func-returns-value]
            self._change = trio.Event()
            with trio.move_on_after(POLL_SECONDS):
                await self._change.wait()
