"""The latest messages of every session, for the console."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...engine.times import Time
from ...protocol.protocols import PortDescription, Role
from ..translation.describe import describe_bytes, time_of_day
from ..translation.stream import Stream
from .connection import Connection
from .taps import Tap

KEPT_MESSAGES_MAX = 2000  # How many messages are kept, and so how many the console can search
TRIM_SLACK = 200  # How many more may be kept before the oldest batch is trimmed
KEPT_BYTES_MAX = 256  # No lawful request is longer.

# A client's requests, with text in place of any that was too long, or the numbers of what we sent
MessageBatch = list[bytes] | list[bytes | str] | range


class ConnectionSummary(NamedTuple):
    """All that is kept of a connection, whose buffers must not outlive it."""

    port: PortDescription
    username: str
    stream: Stream


class RecentMessages(Tap):
    """Keeps the latest requests, and only the numbers of the latest messages that were sent.

    Nothing is decoded until somebody looks.
    """

    def __init__(self, now: Callable[[], Time] = lambda: 0) -> None:
        """`now` gives the market time, with which requests are stamped since they have none."""
        self._now = now
        self._batches: deque[tuple[ConnectionSummary, MessageBatch, Time]] = deque()
        self._message_count = 0  # In all the batches
        self._summaries: dict[Connection, ConnectionSummary] = {}
        self._next_numbers: dict[Connection, int] = {}  # The next number that each will be sent

    def login(self, connection: Connection, request: object) -> None:
        # A snapshot is left out, or its whole stream would stay in memory.
        if connection.grant and connection.protocol.role is not Role.SNAPSHOT:
            self._summaries[connection] = ConnectionSummary(
                connection.port, connection.username, connection.grant.stream
            )
            self._next_numbers[connection] = connection.first_sequence
            self.sent(connection, b"")  # Note any messages that left with the login's reply.

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        if summary := self._summaries.get(connection):
            if max(map(len, messages)) <= KEPT_BYTES_MAX and len(messages) <= KEPT_MESSAGES_MAX:
                self._add_batch(summary, messages)
            else:
                self._add_batch(
                    summary, [_shortened(message) for message in messages[-KEPT_MESSAGES_MAX:]]
                )

    def sent(self, connection: Connection, data: bytes) -> None:
        """Keep the numbers of the messages that the session has sent since the last call."""
        first = self._next_numbers.get(connection)
        end = connection.session.next_sequence
        if first and first < end:
            self._next_numbers[connection] = end
            self._add_batch(self._summaries[connection], range(first, end))

    def closed(self, connection: Connection) -> None:
        self._next_numbers.pop(connection, None)
        self._summaries.pop(connection, None)

    def _add_batch(self, summary: ConnectionSummary, batch: MessageBatch) -> None:
        """Add a batch, and drop the oldest messages so that about `KEPT_MESSAGES_MAX` remain.

        Up to `TRIM_SLACK` more are kept, to avoid slicing the oldest batch on every call.
        """
        self._batches.append((summary, batch, self._now()))
        self._message_count += len(batch)
        while self._message_count - len(self._batches[0][1]) >= KEPT_MESSAGES_MAX:
            _, oldest, _ = self._batches.popleft()
            self._message_count -= len(oldest)
        excess = self._message_count - KEPT_MESSAGES_MAX
        if excess > TRIM_SLACK:
            summary, oldest, time = self._batches[0]
            self._batches[0] = summary, oldest[excess:], time
            self._message_count = KEPT_MESSAGES_MAX

    def newest_first(self) -> Iterator[dict[str, Any]]:
        """Yield each message as a row for the console."""
        for summary, batch, time in reversed(self._batches):
            if isinstance(batch, range):
                yield from (_outbound_row(summary, number) for number in reversed(batch))
            else:
                yield from (_inbound_row(summary, request, time) for request in reversed(batch))


def _outbound_row(summary: ConnectionSummary, number: int) -> dict[str, Any]:
    protocol = summary.port.protocol
    data = next(summary.stream.messages(number))
    return {
        "time": time_of_day(protocol.timestamp_in(data)),
        "who": f"{summary.port.name} {summary.username}",
        "direction": "out",
        "sequence": number,
        "text": describe_bytes(protocol.name, inbound=False, data=data),
    }


def _inbound_row(summary: ConnectionSummary, request: bytes | str, time: Time) -> dict[str, Any]:
    if isinstance(request, bytes):
        request = describe_bytes(summary.port.protocol.name, inbound=True, data=request)
    return {
        "time": time_of_day(time),
        "who": f"{summary.port.name} {summary.username}",
        "direction": "in",
        "sequence": None,
        "text": request,
    }


def _shortened(message: bytes) -> bytes | str:
    """Return the message itself, or a short description if it is too long to keep."""
    if len(message) <= KEPT_BYTES_MAX:
        return message
    return f"({len(message):,} bytes, too long to keep) {message[:32].hex()}"
