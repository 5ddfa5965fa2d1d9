"""Turns one session's events into inputs to run again, and replies to expect.

A packet does not say at what market time the exchange acted on it. So each input is paired with
the reply that answered it, and takes that reply's timestamp.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ....engine.commands import MarketCommand
from ....engine.times import NEVER, SECOND, Time
from ..order_messages import (
    ANSWER_TYPES,
    CANCELED,
    CANCELED_BY_CLIENT,
    CANCELED_ON_DISCONNECT,
    OrderMessage,
)
from .traffic import AccountPort, CapturedConnection, TrafficEvent

# A tap with a port for each direction can store a reply this long before its request.
REPLY_LEAD_MAX = SECOND
# If a reply is captured more than this long after a request, that request had reached the exchange.
ROUND_TRIP_MAX = SECOND


class PairingKey(NamedTuple):
    """What an input and its answer have in common."""

    port: AccountPort
    order_id: str  # Empty if there is none, and for a cancel that the client did not ask for
    letter: str  # The reply's type, or for such a cancel its reason


@dataclass(eq=False)
class SessionInput:
    """One thing for the exchange to act on.

    It is an operator's `command`, or a `request` on a `port`, or with a `port` alone a disconnect.
    With none of those, it only lets time pass.
    """

    port: AccountPort | None = None
    request: bytes | None = None
    message: OrderMessage | None = None  # The request, decoded
    command: MarketCommand | None = None
    time: Time | None = None  # The market time at which it ran, if that is known
    not_before: Time = 0  # The latest timestamp that had been sent before it
    connection: CapturedConnection | None = None  # Set only for a request
    is_answered: bool = False
    may_leave_a_login: bool = False  # For a disconnect: another login may have stayed on the port.

    def mark_answered(self, reply: TrafficEvent) -> None:
        """Record that the input was answered, and so ran at the reply's timestamp."""
        assert reply.message
        self.is_answered = True
        self.time = reply.message.timestamp


@dataclass
class RecordedReplies:
    """The replies that a capture shows to one account on one protocol, over all its connections."""

    replies: list[OrderMessage] = field(default_factory=list)
    by_sequence: dict[int, OrderMessage] = field(default_factory=dict)  # Where the number is known
    # How many of the session's inputs came before the server's last packet to this account.
    # The capture cannot show an answer to any later input.
    inputs_before_last_server_packet: int = 0
    replies_before_first_request: int | None = None  # None if the account sent no request
    began_before_capture: bool = False
    has_login: bool = True  # Whether the capture shows its first connection's login
    has_gap: bool = False

    def sort(self) -> None:
        """Put the replies in sequence, if all have numbers.

        A later login may ask for replies that an earlier login skipped.
        """
        if len(self.by_sequence) == len(self.replies):
            self.replies = [self.by_sequence[number] for number in sorted(self.by_sequence)]

    @property
    def skips_numbers(self) -> bool:
        """Whether any sequence number between the first and the last is missing."""
        numbers = self.by_sequence
        return bool(numbers) and max(numbers) - min(numbers) >= len(numbers)


class RecordedSession:
    """One session of a capture: its inputs in the order to run them, and each account's replies.

    In a recording of ours, the events are in the order in which the exchange acted on them. In
    anyone else's capture, that holds only within each account's port.
    """

    def __init__(self, events: list[TrafficEvent], *, is_own_recording: bool) -> None:
        self.events = events
        self.inputs: list[SessionInput] = []
        self.streams: dict[AccountPort, RecordedReplies] = {}
        self.symbols: dict[str, None] = {}  # Those that requests name, as an ordered set
        self.symbol_by_order_id: dict[str, str] = {}
        self.stream_lengths: dict[AccountPort, int] = {}  # At the end, if a timeline gives them
        self.is_own_recording = is_own_recording
        self._unanswered: dict[PairingKey, deque[SessionInput]] = defaultdict(deque)
        self._unclaimed_replies: dict[PairingKey, deque[TrafficEvent]] = defaultdict(deque)
        self._logged_in: dict[str, set[CapturedConnection]] = defaultdict(set)  # By username
        # Each connection's requests that are not known to have arrived, with their capture times
        self._in_flight: dict[CapturedConnection, deque[tuple[int, SessionInput]]]
        self._in_flight = defaultdict(deque)
        self._latest_timestamp: Time = 0
        for event in events:
            self._add_event(event)
        for stream in self.streams.values():
            stream.sort()
        self._infer_times()
        if not is_own_recording:
            self._sort_inputs_by_time()

    @property
    def has_timeline(self) -> bool:
        """Whether `apply_timeline` has replaced the inferred inputs with exact ones."""
        return bool(self.stream_lengths)

    def requests_in_flight(self) -> set[SessionInput]:
        """Return each connection's last requests, where nothing shows that they ever arrived."""
        requests = set()
        for in_flight in self._in_flight.values():
            for _, request in reversed(in_flight):
                if request.is_answered:
                    break
                requests.add(request)
        return requests

    def _add_event(self, event: TrafficEvent) -> None:
        """Add the session's next event to the inputs or the replies, or note its market time."""
        if event.kind == "time":
            self._latest_timestamp = max(self._latest_timestamp, event.time or 0)
        elif event.connection is None:  # An operator's command
            self.inputs.append(SessionInput(command=event.command, time=event.time))
        elif event.kind == "close":
            self._add_disconnect(event.connection)
        else:
            self._add_packet(event.connection, event)

    def _add_packet(self, connection: CapturedConnection, event: TrafficEvent) -> None:
        """Add a request, a reply, or one of the server's session packets.

        Also track who is logged in, and which requests may still be on their way to the exchange.
        """
        if connection.protocol or connection.is_login_accepted:
            self._logged_in[connection.username].add(connection)
        if not connection.protocol:
            return
        port = AccountPort(connection.protocol, connection.username)
        if port not in self.streams:
            has_login = connection.is_login_accepted
            first_number = min(connection.replies_by_sequence, default=1)
            self.streams[port] = RecordedReplies(
                began_before_capture=not has_login or first_number > 1, has_login=has_login
            )
        stream = self.streams[port]
        if connection.has_gap:
            stream.has_gap = True

        in_flight = self._in_flight[connection]
        if event.kind == "request":
            in_flight.append((event.captured_at, self._add_request(port, event)))
            return
        stream.inputs_before_last_server_packet = len(self.inputs)
        if event.kind == "heartbeat":  # The server had been idle, so no request was in flight.
            in_flight.clear()
        elif event.kind == "reply":
            # Our recordings may be stamped in market time, which can jump by a second at once.
            if not self.is_own_recording:
                while in_flight and event.captured_at - in_flight[0][0] > ROUND_TRIP_MAX:
                    in_flight.popleft()
            self._add_reply(port, event)

    def _add_disconnect(self, connection: CapturedConnection) -> None:
        """Add a disconnect for each order port that the closing connection leaves with no login.

        A connection that carried no order message may have been to either order port, or to
        neither. Where such a connection closes or stays, the disconnect is marked as uncertain.
        """
        logged_in = self._logged_in[connection.username]
        if connection not in logged_in:
            return
        logged_in.remove(connection)
        remaining_protocols = {other.protocol for other in logged_in}
        is_uncertain = not connection.protocol or "" in remaining_protocols
        for port in self.streams:
            if port.username != connection.username or port.protocol in remaining_protocols:
                continue
            if connection.protocol in (port.protocol, ""):
                disconnect = SessionInput(
                    port, not_before=self._latest_timestamp, may_leave_a_login=is_uncertain
                )
                self.inputs.append(disconnect)
                self._unanswered[PairingKey(port, "", CANCELED_ON_DISCONNECT)].appendleft(
                    disconnect
                )

    def _add_request(self, port: AccountPort, event: TrafficEvent) -> SessionInput:
        """Add a request to the inputs, note its symbol, and return the new input.

        If the capture stored the answer first, pair the two now. Otherwise queue the request for
        `_add_reply` to find.
        """
        message = event.message
        assert message
        stream = self.streams[port]
        request = SessionInput(
            port,
            event.data,
            message,
            not_before=self._latest_timestamp,
            connection=event.connection,
        )
        self.inputs.append(request)
        if stream.replies_before_first_request is None:
            stream.replies_before_first_request = len(stream.replies)
        new_id = message.event.order_id if message.event else ""
        old_id = message.event.target_id if message.event else ""
        if symbol := message.symbol:
            self.symbols[symbol] = None
            self.symbol_by_order_id[new_id] = symbol

        for reply_type in ANSWER_TYPES.get(message.type, ""):
            # A replace that fails may cancel the old order. Any other answer names the new one.
            key = PairingKey(port, old_id if reply_type == CANCELED else new_id, reply_type)
            early_replies = self._unclaimed_replies.get(key)
            oldest_possible = event.captured_at - REPLY_LEAD_MAX
            while early_replies and early_replies[0].captured_at < oldest_possible:
                early_replies.popleft()
            if early_replies:
                request.mark_answered(early_replies.popleft())
                stream.inputs_before_last_server_packet = len(self.inputs)
                break
            self._unanswered[key].append(request)
        return request

    def _add_reply(self, port: AccountPort, event: TrafficEvent) -> None:
        """Add a reply to its stream, unless it is a repeat, and pair it with its cause."""
        reply = event.message
        assert reply and event.connection
        stream = self.streams[port]
        if event.sequence in stream.by_sequence:
            return
        if event.sequence:
            stream.by_sequence[event.sequence] = reply
        stream.replies.append(reply)
        self._latest_timestamp = max(self._latest_timestamp, reply.timestamp or 0)

        is_unrequested_cancel = reply.cancel_reason not in (None, CANCELED_BY_CLIENT)
        if is_unrequested_cancel:
            key = PairingKey(port, "", str(reply.cancel_reason))
        else:
            key = PairingKey(port, reply.event.order_id if reply.event else "", reply.type)
        candidates = self._unanswered[key]
        connection = event.connection
        begins_last_cancels = connection.first_disconnect_cancel is reply
        if connection.is_seen_to_close and begins_last_cancels and not candidates:
            # The client has hung up, but the capture shows that after the exchange's answer.
            disconnect = SessionInput(port)
            self.inputs.append(disconnect)
            candidates.append(disconnect)
            stream.inputs_before_last_server_packet = len(self.inputs)

        if cause := self._pop_cause(candidates, reply, connection):
            cause.mark_answered(event)
        elif not is_unrequested_cancel:
            self._unclaimed_replies[key].append(event)

    def _pop_cause(
        self, candidates: deque[SessionInput], reply: OrderMessage, connection: CapturedConnection
    ) -> SessionInput | None:
        """Return the input that a reply answers, if any, and remove it and those passed over.

        Requests are queued oldest first, and disconnects newest first.
        """
        is_disconnect_cancel = reply.cancel_reason == CANCELED_ON_DISCONNECT
        while candidates:
            candidate = candidates.popleft()
            if candidate.is_answered:
                continue
            is_after_reply = candidate.not_before > (reply.timestamp or 0)
            if is_disconnect_cancel and is_after_reply and candidates:
                continue  # An earlier disconnect caused the cancel.
            # Our exchange replies at once, so a reply after a reconnection answers the resent copy.
            is_from_closed_connection = (
                candidate.connection is not None
                and candidate.connection not in self._logged_in[connection.username]
            )
            was_resent = bool(candidates) and candidates[-1].connection is connection
            if self.is_own_recording and is_from_closed_connection and was_resent:
                continue
            if is_disconnect_cancel:  # One disconnect explains all the cancels that follow.
                candidates.clear()
            return candidate
        return None

    def _infer_times(self) -> None:
        """Give a time to each unanswered input, and keep any input from being later than the next.

        An unanswered input gets the latest timestamp that the exchange had sent before it. In
        someone else's capture, "the next" is the next on the same port.
        """
        next_time: dict[AccountPort | None, Time] = defaultdict(lambda: NEVER)
        for item in reversed(self.inputs):
            queue = None if self.is_own_recording else item.port  # None: one queue for all ports
            if item.time is not None:
                item.time = min(item.time, next_time[queue])
                next_time[queue] = item.time
            elif item.not_before:
                item.time = min(item.not_before, next_time[queue])

    def _sort_inputs_by_time(self) -> None:
        """Sort the inputs by market time, keeping the order within each port.

        Requests on two connections need not reach the exchange in the order of the capture.
        """
        latest_on_port: dict[AccountPort | None, Time] = defaultdict(lambda: 0)
        sort_times = {}
        for item in self.inputs:
            latest_on_port[item.port] = max(latest_on_port[item.port], item.time or 0)
            sort_times[item] = latest_on_port[item.port]
        captured_order = self.inputs
        self.inputs = sorted(captured_order, key=lambda item: sort_times[item])

        # Entry n is how many of the sorted inputs it takes to include the first n captured ones.
        count_needed = [0]
        new_positions = {item: position for position, item in enumerate(self.inputs, 1)}
        for item in captured_order:
            count_needed.append(max(count_needed[-1], new_positions[item]))
        for stream in self.streams.values():
            stream.inputs_before_last_server_packet = count_needed[
                stream.inputs_before_last_server_packet
            ]
