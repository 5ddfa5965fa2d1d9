"""Reads a capture's order-entry connections, and sorts them into accounts and sessions.

A session here is one run of the exchange. A capture may hold several, one after another.
"""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from ....engine.commands import MarketCommand
from ....engine.times import Time, parse_time
from ....gateway.captures.files import CaptureFile
from ....gateway.captures.timeline import Ends
from ....gateway.config.commands import read_command
from ....protocol.captures import Batch, CaptureFlow, CaptureNotice
from ....protocol.captures.items import CONTROL_API, SOUP_PACKETS
from ....protocol.captures.records import TIMESTAMP
from ....protocol.message import Message, Unknown
from ....protocol.order_events import EnterRequest, OrderAccepted
from ....protocol.protocols import order_entry_protocol
from ..batch_kinds import is_feed
from ..order_messages import CANCELED_ON_DISCONNECT, SYSTEM_EVENT, OrderMessage
from ..selection import decoded

FEED_MESSAGES = "ITCH messages"  # The ledger's reason for leaving them out
LOGIN_ACCEPTED, LOGIN_REJECTED, SERVER_HEARTBEAT = b"A", b"J", b"H"  # SoupBinTCP's packet types
RECENT_CONNECTIONS_COMPARED = 8


class AccountPort(NamedTuple):
    """One account's side of one order protocol, which has its own stream of replies."""

    protocol: str
    username: str


@dataclass(eq=False)
class CapturedConnection:
    """What a capture shows of one TCP connection."""

    flow: CaptureFlow
    protocol: str = ""  # Unknown while it has shown only what both OUCH versions share
    username: str = ""  # Made up, as in "#1", if no login shows it
    session_index: int = 0
    is_feed: bool = False
    is_login_accepted: bool = False
    is_login_rejected: bool = False
    has_gap: bool = False
    is_seen_to_close: bool = False
    first_event_index: int = 0  # In `OrderTraffic.events`
    last_event_index: int = 0
    acceptances: dict[str, Message] = field(default_factory=dict)  # By order identifier
    replies_by_sequence: dict[int, Message] = field(default_factory=dict)
    entered_ids: set[str] = field(default_factory=set)  # Named by an Enter Order
    mentioned_ids: set[str] = field(default_factory=set)  # Named by any other message
    # If its last messages are all cancels on disconnect, the first of those
    first_disconnect_cancel: OrderMessage | None = None


EventKind = Literal[
    "request",
    "reply",
    "heartbeat",  # From the server
    "packet",  # Any other session packet from the server
    "close",
    "command",  # On the control API
    "time",  # The latest timestamp on a recording's own copy of the feed
    "new feed",  # The start of such a copy, and so of another run of the exchange
]


class TrafficEvent(NamedTuple):
    """One thing that a capture shows. Which fields are set depends on its `kind`."""

    kind: EventKind
    connection: CapturedConnection | None = None
    message: OrderMessage | None = None
    data: bytes = b""
    sequence: int | None = None
    captured_at: int = 0  # By the capturing machine's clock
    command: MarketCommand | None = None  # None for a command that does not act on the market
    time: Time | None = None  # The market time of a "command" or a "time"


class OrderTraffic:
    """All of a capture that bears on orders, as a list of events. Making one reads the capture."""

    def __init__(self, capture: CaptureFile) -> None:
        self.events: list[TrafficEvent] = []
        self.notices: list[CaptureNotice] = []
        self.lacks_inputs = False  # A recording has lost its start, or part of a command.
        self._connections: dict[int, CapturedConnection] = {}  # By the flow's number
        self._own_feed_flows: set[CaptureFlow] = set()
        self._unanswered_http_request = b""
        for item in capture.items():
            if isinstance(item, CaptureNotice):
                self._read_notice(item)
            elif item.protocol == CONTROL_API:
                self._read_control_traffic(item)
            elif item.protocol == SOUP_PACKETS:
                self._read_session_packets(item)
            elif is_feed(item):
                capture.ledger.messages.leave_out_used(FEED_MESSAGES, len(item.messages))
                self._read_feed(item)
            else:
                self._read_order_messages(item)
        if self._unanswered_http_request:
            self.lacks_inputs = True
        self._assign_accounts()
        self._assign_sessions()

    def _connection_for(self, flow: CaptureFlow) -> CapturedConnection:
        """Return the flow's connection, new if need be, and update its `last_event_index`."""
        connection = self._connections.get(flow.number)
        if connection is None:
            connection = CapturedConnection(flow, first_event_index=len(self.events))
            self._connections[flow.number] = connection
        connection.flow = flow  # It gains a username and a session name at the login.
        connection.last_event_index = len(self.events)
        return connection

    def _read_notice(self, notice: CaptureNotice) -> None:
        """Turn the closing of a connection into an event. Keep any other notice for the user."""
        if notice.flow and notice.flow.transport == "tcp":
            connection = self._connection_for(notice.flow)
            if notice.kind == "closed":
                connection.is_seen_to_close = True
                self.events.append(TrafficEvent("close", connection))
                return
            if notice.kind == "gap":
                connection.has_gap = True
        self.notices.append(notice)

    def _read_feed(self, batch: Batch) -> None:
        """Mark a connection as a feed's, or take the market time from a recording's own copy.

        An own copy that does not begin at message 1 sets `lacks_inputs`.
        """
        if batch.flow.transport == "tcp":
            self._connection_for(batch.flow).is_feed = True
            return
        if not batch.flow.is_own_copy:
            return
        if batch.flow not in self._own_feed_flows:
            self._own_feed_flows.add(batch.flow)
            self.events.append(TrafficEvent("new feed"))
            if batch.sequence != 1:
                self.lacks_inputs = True
        if self.events[-1].kind == "time":  # Of several times in a row, only the last matters.
            self.events.pop()
        if batch.messages:
            time = int.from_bytes(batch.messages[-1][TIMESTAMP])
            self.events.append(TrafficEvent("time", time=time))

    def _read_control_traffic(self, batch: Batch) -> None:
        """Make a "command" event from an HTTP request and the reply that follows it.

        `serve --record` writes each reply straight after its request, so one without the other
        shows that the recording has lost something, and sets `lacks_inputs`.
        """
        request = self._unanswered_http_request
        if batch.inbound:
            if request:  # The reply to that one is missing.
                self.lacks_inputs = True
            self._unanswered_http_request = batch.messages[0]
            return
        self._unanswered_http_request = b""
        if not request:
            self.lacks_inputs = True
        # A pair that is not a valid command with a time in its reply did nothing to the market.
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            command = read_command(_json_body(request))
            time = parse_time(_json_body(batch.messages[0])["time"])
            market_command = command if isinstance(command, MarketCommand) else None
            self.events.append(TrafficEvent("command", command=market_command, time=time))

    def _read_session_packets(self, batch: Batch) -> None:
        """Make an event of the server's session packets, and note its answer to the login."""
        connection = self._connection_for(batch.flow)
        if batch.inbound:
            return
        connection.first_disconnect_cancel = None
        packet_type = batch.messages[0][:1]
        if packet_type == LOGIN_ACCEPTED:
            connection.is_login_accepted = True
        elif packet_type == LOGIN_REJECTED:
            connection.is_login_rejected = True
        kind: EventKind = "heartbeat" if SERVER_HEARTBEAT in batch.messages else "packet"
        self.events.append(TrafficEvent(kind, connection))

    def _read_order_messages(self, batch: Batch) -> None:
        """Make an event of each request or reply, and note which orders its connection names."""
        connection = self._connection_for(batch.flow)
        protocol = order_entry_protocol(batch.protocol)
        kind: EventKind = "request" if batch.inbound else "reply"
        for captured in decoded(batch):
            wire_message = captured.message
            if not isinstance(wire_message, Message):
                wire_message = Unknown(captured.data or b"?")
            message = OrderMessage(protocol, wire_message, inbound=batch.inbound)
            if message.type != SYSTEM_EVENT:  # That is alike in both OUCH versions.
                connection.protocol = protocol.name
            if isinstance(message.event, EnterRequest):
                connection.entered_ids.update(message.order_ids)
            else:
                connection.mentioned_ids.update(message.order_ids)
            if isinstance(message.event, OrderAccepted):
                connection.acceptances[message.event.order_id] = wire_message
            if captured.sequence and not batch.inbound:
                connection.replies_by_sequence[captured.sequence] = wire_message
            if message.cancel_reason != CANCELED_ON_DISCONNECT:
                connection.first_disconnect_cancel = None
            elif connection.first_disconnect_cancel is None:
                connection.first_disconnect_cancel = message
            self.events.append(
                TrafficEvent(
                    kind, connection, message, captured.data, captured.sequence, batch.time or 0
                )
            )

    def _assign_accounts(self) -> None:
        """Give each order connection a username, and a protocol if it has not shown its own.

        The protocol is that of other connections to the same server port. A connection whose login
        was not captured gets an account of its own, unless a later connection that did log in goes
        on with its orders.
        """
        connections = [
            connection
            for connection in self._connections.values()
            if not (connection.is_feed or connection.is_login_rejected)
        ]
        protocol_at_server = {
            connection.flow.server: connection.protocol
            for connection in connections
            if connection.protocol
        }
        anonymous: list[CapturedConnection] = []
        for connection in connections:
            if not connection.protocol:
                connection.protocol = protocol_at_server.get(connection.flow.server, "")
            connection.username = connection.flow.username
            if connection.username:
                inherited_ids = connection.mentioned_ids - connection.entered_ids
                for earlier in list(anonymous):
                    if _is_continued_by(earlier, connection, inherited_ids):
                        earlier.username = connection.username
                        anonymous.remove(earlier)
            elif connection.protocol:
                anonymous.append(connection)
        for number, connection in enumerate(anonymous, 1):
            connection.username = f"#{number}"

    def _assign_sessions(self) -> None:
        """Give each order connection the index of the session that it belongs to."""
        sessions = [SessionMembers()]
        for connection in self._connections.values():
            if connection.is_feed or not connection.username:
                continue
            connection.session_index = _choose_session(sessions, connection)
            if connection.session_index == len(sessions):
                sessions.append(SessionMembers())
            if connection.protocol:
                session = sessions[connection.session_index]
                port = AccountPort(connection.protocol, connection.username)
                session.connections.setdefault(port, []).append(connection)
                session.names.add(connection.flow.session)

    def connections_by_addresses(self) -> dict[tuple[Ends, int], CapturedConnection]:
        """Return the connections, keyed as a recording's timeline names them.

        The key is the client's and server's addresses, and how many earlier connections had those.
        """
        connections = {}
        earlier_counts = Counter[Ends]()
        for connection in self._connections.values():
            addresses = connection.flow.client, connection.flow.server
            connections[addresses, earlier_counts[addresses]] = connection
            earlier_counts[addresses] += 1
        return connections

    def events_by_session(self) -> list[list[TrafficEvent]]:
        """Return a list of events for each session.

        A command or a time goes to the session of the next order connection to show activity,
        since only later replies can show its effect.
        """
        sessions: dict[int, list[TrafficEvent]] = {}
        unassigned: list[TrafficEvent] = []
        for event in self.events:
            connection = event.connection
            if event.kind in ("command", "time"):
                unassigned.append(event)
            elif event.kind == "new feed":
                unassigned.clear()
            elif connection and connection.username and not connection.is_feed:
                sessions.setdefault(connection.session_index, []).extend([*unassigned, event])
                unassigned.clear()
        return list(sessions.values())


@dataclass
class SessionMembers:
    """The connections that have been assigned to one session so far."""

    connections: dict[AccountPort, list[CapturedConnection]] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)  # The SoupBinTCP session names that they were told


def _choose_session(sessions: list[SessionMembers], connection: CapturedConnection) -> int:
    """Return the index of the connection's session. `len(sessions)` means a new session.

    The first choice is a session in which the connection continues its account's stream. The next
    is a session that began after the account was last seen, by preference one of the same name.
    """
    port = AccountPort(connection.protocol, connection.username)
    with_account = [index for index, session in enumerate(sessions) if port in session.connections]
    for index in reversed(with_account):
        if _is_same_stream(sessions[index].connections[port], connection):
            return index
    later = range(max(with_account, default=-1) + 1, len(sessions))
    for index in reversed(later):
        if connection.flow.session in sessions[index].names:
            return index
    return later[-1] if later else len(sessions)


def _json_body(http_message: bytes) -> Any:
    """Return the parsed JSON that follows an HTTP message's headers."""
    _, _, body = http_message.partition(b"\r\n\r\n")
    return json.loads(body, parse_float=Decimal)


def _is_continued_by(
    earlier: CapturedConnection, later: CapturedConnection, inherited_ids: set[str]
) -> bool:
    """Whether `later` is the same client as `earlier`, going on with its orders.

    `inherited_ids` are the orders that `later` mentions, but did not enter itself.
    """
    is_same_host = earlier.flow.client[0] == later.flow.client[0]
    if earlier.protocol != later.protocol or not is_same_host:
        return False
    if earlier.last_event_index > later.first_event_index:
        return False
    if _disagree(earlier.acceptances, later.acceptances):
        return False
    return not inherited_ids.isdisjoint(earlier.entered_ids)


def _is_same_stream(earlier: list[CapturedConnection], connection: CapturedConnection) -> bool:
    """Whether a connection reads the same stream of replies as an account's earlier connections.

    It does not if it has another session name, or another reply under the same sequence number,
    or if its sequence numbers and its timestamps disagree on which came first.
    """
    name = connection.flow.session
    replies = connection.replies_by_sequence
    for other in [earlier[0], *earlier[-RECENT_CONNECTIONS_COMPARED:]]:
        if name and other.flow.session and name != other.flow.session:
            return False
        if _disagree(replies, other.replies_by_sequence):
            return False
        if not (replies and other.replies_by_sequence):
            continue
        our_first = min(replies)
        their_last = max(other.replies_by_sequence)
        our_time = getattr(replies[our_first], "timestamp", 0)
        their_time = getattr(other.replies_by_sequence[their_last], "timestamp", 0)
        if not (our_time and their_time) or our_first == their_last:
            continue
        is_later_by_number = our_first > their_last
        is_later_by_time = our_time >= their_time
        if is_later_by_number != is_later_by_time:
            return our_time == their_time  # Equal times fit either order.
    return True


def _disagree(first: Mapping[Any, Message], second: Mapping[Any, Message]) -> bool:
    """Whether the two hold different messages under any one key."""
    return any(key in second and second[key] != message for key, message in first.items())
