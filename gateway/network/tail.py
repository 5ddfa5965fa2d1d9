"""The latest messages of every session, for the console."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ..sequencing.venue import protocol_of
from ..translation.describe import describe_bytes
from .connection import Connection
from .taps import Tap

SEARCHED_MAX = 2000


class Tail(Tap):
    """Keeps only where each message is. Nothing is decoded until somebody looks."""

    def __init__(self) -> None:
        self._batches: deque[tuple[Connection, list[bytes] | range]] = deque()
        self._held = 0
        self._next: dict[Connection, int] = {}

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        self._keep(connection, messages)

    def sent(self, connection: Connection, data: bytes) -> None:
        first, end = (
            self._next.get(connection) or connection.first_sequence,
            connection.session.next_sequence,
        )
        if first < end and connection.port_name != "glimpse":  # Or each snapshot would be kept.
            self._next[connection] = end
            self._keep(connection, range(first, end))

    def _keep(self, connection: Connection, batch: list[bytes] | range) -> None:
        self._batches.append((connection, batch))
        self._held += len(batch)
        while self._held - len(self._batches[0][1]) >= SEARCHED_MAX:
            self._held -= len(self._batches.popleft()[1])

    def closed(self, connection: Connection) -> None:
        self._next.pop(connection, None)

    def newest_first(self) -> Iterator[dict[str, Any]]:
        for connection, batch in reversed(self._batches):
            assert connection.seat
            protocol, stream = protocol_of(connection.port_name), connection.seat.stream
            for each in batch[::-1]:
                number, data = (
                    (each, next(stream.messages(each))) if isinstance(each, int) else (None, each)
                )
                yield {
                    "who": f"{connection.port_name} {connection.username}",
                    "direction": "out" if number else "in",
                    "sequence": number,
                    "text": describe_bytes(protocol, not number, data),
                }
