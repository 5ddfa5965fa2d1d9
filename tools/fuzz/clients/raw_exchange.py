"""A stand-in exchange whose connections a fuzz case can take over, to write any bytes at all.

Between cases it behaves well: it accepts every login, answers orders and sends heartbeats.
"""

import socket
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress

import trio

from ....engine.listing import Listing
from ....protocol import glimpse, soup
from ....protocol.codec import encode
from ....protocol.protocols import order_entry_protocol, service_of
from ....protocol.soup.session import HEARTBEAT_SECONDS
from ...harness.services import GLIMPSE, ITCH, MOLD, ORDER_SERVICES
from ...harness.wire.observer import WireObserver
from ..cases.acts import Act
from ..cases.ports import fuzzed_port
from ..raw_connection import RawConnection, TrafficLog
from .client_connection import ClientConnection, ReplayBuffer
from .mold_lines import MoldLines
from .stub_market import StubFeed, StubOrderPort, harmless_message

TICK_SECONDS = 0.05
REPLIES_KEPT = 3


class RawExchange:
    """Serves the TCP ports in `sockets`, by port name, and the MoldUDP64 `lines`."""

    def __init__(
        self, sockets: Mapping[str, socket.socket], lines: MoldLines, listings: Sequence[Listing]
    ) -> None:
        for port_name in sockets:
            fuzzed_port("client", service_of(port_name))  # It raises if we cannot speak on one.
        self.lines = lines
        self.connections: dict[str, ClientConnection] = {}  # The latest to each service
        self.held_service: str | None = None  # A login to it is left for a case to answer.
        self.is_ticking = False  # While set, the feeds get a tick every `TICK_SECONDS`.
        self.request_types: set[str] = set()  # The message types that the client has ever sent
        self.on_service_used: Callable[[str], None] = lambda service: None
        self._sockets = sockets
        self._listings = listings
        self._packet_arrived = trio.Event()
        self._sending = trio.StrictFIFOLock()
        self.restart(TrafficLog(), live_services=())

    def restart(self, traffic: TrafficLog, live_services: Collection[str]) -> None:
        """Reset the client's connections and forget all that was sent, for its new start.

        Only `live_services` get a live market: the day's opening and, on a feed, ticks.
        """
        for connection in self.connections.values():
            connection.raw.close()
        self.connections.clear()
        self.observer = WireObserver()
        self.lines.restart(traffic, self.observer)
        self.is_mold_open = False
        self.latest_replies: deque[Act] = deque(maxlen=REPLIES_KEPT)
        self.order_ports = {
            name: StubOrderPort(order_entry_protocol(name)) for name in ORDER_SERVICES
        }
        self.streams = {
            name: ReplayBuffer(harmless_message(name)) for name in (*ORDER_SERVICES, ITCH)
        }
        self._traffic = traffic
        self._live_services = live_services
        self._feed = StubFeed(self._listings)
        for service, stream in self.streams.items():
            if service in live_services:
                stream.extend(self._opening_messages(service))

    def _opening_messages(self, service: str) -> list[bytes]:
        return [harmless_message(service)] if service in self.order_ports else self._feed.opening

    def sample_messages(self, service: str) -> list[bytes]:
        """Return what a live market sends on the service: its opening, and on a feed one tick."""
        if service in self.order_ports:
            return self._opening_messages(service)
        return self._opening_messages(service) + self._feed.tick()

    def ready_connection(self, service: str) -> ClientConnection | None:
        """Return the client's connection to the service, if a case could use it now."""
        connection = self.connections.get(service)
        return connection if connection and connection.is_ready_for_a_case else None

    @property
    def login_count(self) -> int:
        """How many logins have been accepted since the client started."""
        return sum(len(logins) for logins in self.observer.logins.values())

    async def serve(self) -> None:
        """Serve every port until cancelled."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.lines.serve_requests)
            nursery.start_soon(self._send_ticks_and_heartbeats)
            for port_name, sock in self._sockets.items():
                nursery.start_soon(self._accept_connections, service_of(port_name), sock, nursery)
            while True:
                await self._packet_arrived.wait()
                self._packet_arrived = trio.Event()
                await self.answer_client()

    async def _accept_connections(
        self, service: str, listener: socket.socket, nursery: trio.Nursery
    ) -> None:
        """Accept connections to a port. Each one replaces, and closes, the service's last."""
        while True:
            await trio.lowlevel.wait_readable(listener)
            with suppress(OSError):
                sock, _address = listener.accept()
                raw = RawConnection(trio.socket.from_stdlib_socket(sock), self._traffic)
                if previous := self.connections.get(service):
                    previous.raw.close()
                connection = ClientConnection(service, raw, lambda: self._packet_arrived.set())
                self.connections[service] = connection
                nursery.start_soon(connection.read_until_closed)

    async def answer_client(self) -> None:
        """Answer the waiting logins, apart from that to `held_service`, and the order requests."""
        async with self._sending:
            for service in list(self.connections):
                connection = self.ready_connection(service)
                if connection is None:
                    continue
                if not connection.login:
                    self.on_service_used(service)
                    if service != self.held_service:
                        await self.accept_login(connection)
                if connection.login and connection.unanswered:
                    await self._send(service, self._answer_requests(connection))

    def _answer_requests(self, connection: ClientConnection) -> list[bytes]:
        """Take the connection's waiting requests, and return the replies to them."""
        assert connection.login
        replies = []
        for data in connection.unanswered:
            request = self.observer.note_request(connection.login, data)
            assert request  # The connection has checked that it is well formed.
            self.request_types.add(request.message.type)
            if reply := self.order_ports[connection.service].answer(request):
                replies.append(encode(reply))
        connection.unanswered = []
        for data in replies:
            self.latest_replies.append(Act(connection.service, "message", data, label="our answer"))
        return replies

    async def accept_login(
        self, connection: ClientConnection, *, with_snapshot: bool = True
    ) -> None:
        """Send Login Accepted, and the messages from the number that the client asked for."""
        request = connection.login_request
        assert request
        service = connection.service
        if service == GLIMPSE:
            first = 1
            messages = self._snapshot() if with_snapshot else []
        else:
            first, messages = self.streams[service].resume(request.requested_sequence_number)
        connection.login = self.observer.note_accepted_login(
            connection, service, request, request.username, first
        )
        accepted = soup.encode_packet(soup.LoginAccepted(self.lines.session, first))
        await _write_unless_stuck(connection, accepted + _sequenced_packets(messages))

    def _snapshot(self) -> list[bytes]:
        has_live_feed = ITCH in self._live_services or MOLD in self._live_services
        messages = self._feed.opening if has_live_feed else []
        return [*messages, encode(glimpse.EndOfSnapshot(len(messages) + 1))]

    async def _send(self, service: str, messages: list[bytes]) -> None:
        """Add messages to the service's stream, and send them if the client is logged in."""
        self.streams[service].extend(messages)
        connection = self.ready_connection(service)
        if connection and connection.login:
            await _write_unless_stuck(connection, _sequenced_packets(messages))

    def poll_mold_listener(self) -> bool:
        """Return whether the client listens to MoldUDP64. The first time it does, open the day."""
        if not self.lines.has_listener():
            return False
        if not self.is_mold_open:
            self.is_mold_open = True
            self.on_service_used(MOLD)
            if MOLD in self._live_services:
                self.lines.publish(self._feed.opening)
            self.lines.send_heartbeat()
        return True

    async def tick(self) -> None:
        """Send one tick of the market on each live feed that the client has joined."""
        async with self._sending:
            messages = self._feed.tick()
            if MOLD in self._live_services and self.is_mold_open:
                self.lines.publish(messages)
            if ITCH in self._live_services and ITCH in self.connections:
                await self._send(ITCH, messages)

    async def _send_ticks_and_heartbeats(self) -> None:
        heartbeat_due = 0.0
        while True:
            await trio.sleep(TICK_SECONDS)
            has_mold_listener = self.poll_mold_listener()
            if self.is_ticking:
                await self.tick()
            if trio.current_time() < heartbeat_due:
                continue
            heartbeat_due = trio.current_time() + HEARTBEAT_SECONDS / 2
            if has_mold_listener:
                self.lines.send_heartbeat()
            for connection in list(self.connections.values()):
                if connection.is_ready_for_a_case and connection.login:
                    await _write_unless_stuck(connection, soup.ServerSession.HEARTBEAT)


def _sequenced_packets(messages: list[bytes]) -> bytes:
    return b"".join(soup.FRAMING.to_stored(message) for message in messages)


async def _write_unless_stuck(connection: ClientConnection, data: bytes) -> None:
    """Write, but give up soon. A client that has stopped reading must not hold up other ports."""
    with trio.move_on_after(HEARTBEAT_SECONDS):
        await connection.raw.write(data)
