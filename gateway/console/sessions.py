"""Who is connected, and the latest messages to and from them."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from ..conduct import Conduct
from ..describe import describe_bytes, printable
from ..net.connection import Connection
from ..net.taps import Tap
from ..venue import protocol_of

SEARCHED_MAX, SHOWN_MAX = 2000, 100
CONNECTIONS_LISTED_MAX = 500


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
            protocol, channel = protocol_of(connection.port_name), connection.seat.channel
            for each in batch[::-1]:
                number, data = (
                    (each, next(channel.messages(each))) if isinstance(each, int) else (None, each)
                )
                yield {
                    "who": f"{connection.port_name} {connection.username}",
                    "direction": "out" if number else "in",
                    "sequence": number,
                    "text": describe_bytes(protocol, not number, data),
                }


def sessions_frame(
    connections: Iterable[Connection], conduct: Conduct, tail: Tail, wanted: str
) -> dict[str, Any]:
    words = wanted.lower().split()
    recent = islice(tail.newest_first(), SEARCHED_MAX)
    found = (
        row for row in recent if all(w in " ".join(map(str, row.values())).lower() for w in words)
    )
    return {
        "connections": [
            {
                "port": each.port_name,
                "username": each.username,
                "peer": "{}:{}".format(*each.wire.peer),
                "sent": each.session.next_sequence - 1 if each.seat else None,
                "last": each.seat.channel.last if each.seat else None,
            }
            for each in islice(connections, CONNECTIONS_LISTED_MAX)
        ],
        "conduct": [
            {
                "who": f"{each.port} {each.username}",
                "lapse": each.lapse,
                "text": printable(each.text),
            }
            for each in islice(reversed(conduct.remarks), SHOWN_MAX)
        ],
        "tail": list(islice(found, SHOWN_MAX)),
    }
