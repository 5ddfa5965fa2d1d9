"""What the client has done on the wire, for the examiner to wait on."""

from collections import deque
from collections.abc import Callable

import trio

from ...gateway.net.connection import Connection
from ...gateway.net.taps import Tap
from ...protocol import soup
from ...protocol.capture.detect import decode
from ...protocol.errors import DecodeError
from ...protocol.message import Message
from ..order_names import order_names

POLL_SECONDS = 0.05  # Conduct remarks come with no event.
REQUESTS_MAX = 1000


class Witness(Tap):
    def __init__(self, uses: str) -> None:
        self.has_connected = False
        self.logins: deque[tuple[str, int]] = deque()  # Each accepted one's port and number
        self.requests: deque[Message] = deque()  # Without resends and queries
        self.open: set[Connection] = set()
        self.has_logged_out = False
        self._uses = uses
        self._seen: set[object] = set()
        self._change = trio.Event()

    def opened(self, connection: Connection) -> None:
        self.has_connected = True

    def login(self, connection: Connection, request: soup.LoginRequest) -> None:
        if connection.seat and self._matters(connection):
            self.logins.append((connection.port_name, request.requested_sequence_number))
            self.open.add(connection)
            self._change.set()

    def left(self, connection: Connection) -> None:
        self.open.discard(connection)
        self.has_logged_out |= connection.has_logged_out and self._matters(connection)
        self._change.set()

    def _matters(self, connection: Connection) -> bool:
        """A client may keep its other half running."""
        ports = ("glimpse", "itch") if self._uses == "glimpse" else self._uses
        return connection.port_name.startswith(ports)

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        for data in messages if self._matters(connection) else ():
            try:
                request = decode(self._uses, True, data)
            except DecodeError:
                continue  # The conduct checks report it.
            key = (request.type, order_names(request)[0], data) if order_names(request) else None
            if key and key not in self._seen and len(self._seen) < REQUESTS_MAX:
                self._seen.add(key)
                self.requests.append(request)
        self._change.set()

    async def until(self, condition: Callable[[], object], check: Callable[[], None]) -> None:
        while check() or not condition():  # type: ignore[func-returns-value]
            self._change = trio.Event()
            with trio.move_on_after(POLL_SECONDS):
                await self._change.wait()
