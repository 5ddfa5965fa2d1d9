"""The latest messages of every session, for the console."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...engine.times import Time
from ...protocol import itch, ouch50
from ...protocol.message import span
from ..sequencing.venue import protocol_of
from ..translation.describe import describe_bytes, time_of_day
from ..translation.stream import Stream
from .connection import Connection
from .taps import Tap

SEARCHED_MAX, EXCESS_MAX = 2000, 200
KEPT_BYTES_MAX = 256  # No lawful request is longer.
TIMESTAMPS = span(ouch50.SystemEvent, "timestamp"), span(itch.SystemEvent, "timestamp")


class Source(NamedTuple):
    """All that is kept of a connection, whose buffers must not outlive it."""

    port_name: str
    username: str
    stream: Stream


class Tail(Tap):
    """Keeps only where each message is. Nothing is decoded until somebody looks."""

    def __init__(self, now: Callable[[], Time] = int) -> None:
        """A request has no timestamp, so it is given the market time from `now`."""
        self._now = now
        self._batches: deque[tuple[Source, list[bytes] | list[bytes | str] | range, Time]] = deque()
        self._held = 0
        self._sources: dict[Connection, Source] = {}
        self._next: dict[Connection, int] = {}

    def login(self, connection: Connection, request: object) -> None:
        if connection.seat and connection.port_name != "glimpse":  # Or each snapshot would be kept.
            source = Source(connection.port_name, connection.username, connection.seat.stream)
            self._sources[connection], self._next[connection] = source, connection.first_sequence
            self.sent(connection, b"")

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        if source := self._sources.get(connection):
            if max(map(len, messages)) <= KEPT_BYTES_MAX and len(messages) <= SEARCHED_MAX:
                self._keep(source, messages)
            else:
                self._keep(source, [_in_brief(each) for each in messages[-SEARCHED_MAX:]])

    def sent(self, connection: Connection, data: bytes) -> None:
        first, end = self._next.get(connection), connection.session.next_sequence
        if first and first < end:
            self._next[connection] = end
            self._keep(self._sources[connection], range(first, end))

    def _keep(self, source: Source, batch: list[bytes] | list[bytes | str] | range) -> None:
        self._batches.append((source, batch, self._now()))
        self._held += len(batch)
        while self._held - len(self._batches[0][1]) >= SEARCHED_MAX:
            self._held -= len(self._batches.popleft()[1])
        if (excess := self._held - SEARCHED_MAX) > EXCESS_MAX:
            source, batch, time = self._batches[0]
            self._batches[0], self._held = (source, batch[excess:], time), SEARCHED_MAX

    def closed(self, connection: Connection) -> None:
        self._next.pop(connection, None)
        self._sources.pop(connection, None)

    def newest_first(self) -> Iterator[dict[str, Any]]:
        for (port_name, username, stream), batch, time in reversed(self._batches):
            for each in batch[::-1]:
                number, data = (
                    (each, next(stream.messages(each))) if isinstance(each, int) else (None, each)
                )
                stamp = TIMESTAMPS[protocol_of(port_name) == "itch50"]
                when = int.from_bytes(data[stamp]) if number and isinstance(data, bytes) else time
                if isinstance(data, bytes):
                    data = describe_bytes(protocol_of(port_name), not number, data)
                yield {
                    "time": time_of_day(when),
                    "who": f"{port_name} {username}",
                    "direction": "out" if number else "in",
                    "sequence": number,
                    "text": data,
                }


def _in_brief(message: bytes) -> bytes | str:
    if len(message) <= KEPT_BYTES_MAX:
        return message
    return f"({len(message):,} bytes, too long to keep) {message[:32].hex()}"
