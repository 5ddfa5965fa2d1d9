"""Reports the real gateway's traffic to a `WireObserver`."""

from dataclasses import dataclass, field

from ....gateway.network.connection import Connection
from ....gateway.network.sockets import Address
from ....gateway.network.taps import Tap
from ....protocol import mold
from ....protocol.protocols import port_named
from ....protocol.session import LoginAttempt
from .observer import ObservedLogin, ObservedRequest, WireObserver
from .packets import PacketReader


@dataclass
class _TappedConnection:
    """What the tap remembers about one open connection."""

    from_client: PacketReader
    to_client: PacketReader
    login: ObservedLogin | None = None
    # The messages that left with Login Accepted, before the tap was told of the login
    sent_with_login: list[bytes] = field(default_factory=list)
    messages_submitted: int = 0
    # Those of the latest read, which the venue handles in turns. None stands for a message that is
    # not a well-formed request.
    last_submitted: list[ObservedRequest | None] = field(default_factory=list)


class ObserverTap(Tap):
    """Turns the gateway's callbacks and bytes into the observer's notes."""

    def __init__(self, observer: WireObserver, rerequest_port: int) -> None:
        self._observer = observer
        self._rerequest_port = rerequest_port
        self._connections: dict[Connection, _TappedConnection] = {}  # Only the observed ones

    @property
    def has_unhandled_requests(self) -> bool:
        """Whether a connection has read requests that are neither acted on nor discarded yet."""
        return any(
            connection.messages_taken < tapped.messages_submitted
            for connection, tapped in self._connections.items()
        )

    def opened(self, connection: Connection) -> None:
        self._observer.note_connection(connection.port_name)
        if self._observer.is_observed(connection.port_name):
            framing = port_named(connection.port_name).protocol.framing
            self._connections[connection] = _TappedConnection(
                PacketReader(framing, inbound=True), PacketReader(framing, inbound=False)
            )

    def login(self, connection: Connection, request: LoginAttempt) -> None:
        tapped = self._connections.get(connection)
        if tapped is None:
            return
        port_name = connection.port_name
        if connection.refusal:
            self._observer.note_refused_login(connection, port_name, request, connection.refusal)
        elif connection.username:  # Otherwise the `failover` fault reset it, with no answer.
            tapped.login = self._observer.note_accepted_login(
                connection, port_name, request, connection.username, connection.first_sequence
            )
            self._observer.note_delivered(tapped.login, tapped.sent_with_login)
            tapped.sent_with_login = []

    def received(self, connection: Connection, data: bytes) -> None:
        tapped = self._connections.get(connection)
        if tapped is None:
            return
        packets = tapped.from_client.read(data)
        if tapped.login:
            tapped.login.has_sent_more = True
            tapped.login.heartbeats += len([packet for packet in packets if packet.is_heartbeat])

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        tapped = self._connections.get(connection)
        if tapped and tapped.login:
            tapped.messages_submitted += len(messages)
            login = tapped.login
            tapped.last_submitted = [self._observer.note_request(login, data) for data in messages]

    def acting(self, connection: Connection) -> None:
        # A task that wakes now runs once the venue has ended this turn.
        self._observer.activity.unpark_all()

    def sent(self, connection: Connection, data: bytes) -> None:
        tapped = self._connections.get(connection)
        if tapped is None:
            return
        packets = tapped.to_client.read(data)
        messages = [packet.message for packet in packets if packet.message is not None]
        if tapped.login:
            self._observer.note_delivered(tapped.login, messages)
        else:
            tapped.sent_with_login += messages

    def left(self, connection: Connection) -> None:
        """Report the connection's end, and the requests that our drop of it discarded."""
        tapped = self._connections.get(connection)
        if tapped is None or tapped.login is None:
            return
        unhandled_count = tapped.messages_submitted - connection.messages_taken
        if unhandled_count and connection.was_dropped:
            for request in tapped.last_submitted[-unhandled_count:]:
                if request:
                    self._observer.note_discarded(request)
        tapped.messages_submitted = connection.messages_taken  # It will take no more.
        self._observer.note_closed(tapped.login, was_dropped=connection.was_dropped)

    def closed(self, connection: Connection) -> None:
        self._connections.pop(connection, None)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        """Report a re-request, or a reply to one. Packets on the lines are ignored."""
        if destination[1] == self._rerequest_port:
            self._observer.re_requests.append(data)
        elif source[1] == self._rerequest_port:
            _session, first, count = mold.decode_header(data)
            self._observer.note_repair(first, count)
