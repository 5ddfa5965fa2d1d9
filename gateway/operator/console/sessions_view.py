"""The JSON for the console's Sessions tab: who is connected, and their latest messages."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from ....engine.errors import InvalidError
from ...network.conduct import ConductMonitor
from ...network.connection import Connection
from ...network.recent_messages import KEPT_MESSAGES_MAX, RecentMessages
from ...translation.describe import printable

ROWS_SHOWN_MAX = 100
FILTER_CHARACTERS_MAX = 200
CONNECTIONS_LISTED_MAX = 500


def sessions_view(
    connections: Iterable[Connection],
    conduct: ConductMonitor,
    recent: RecentMessages,
    filter_text: str,
) -> dict[str, Any]:
    """Return the open connections, the latest conduct warnings and the latest messages.

    A message is listed only if it contains every word of `filter_text`, ignoring case.
    """
    if len(filter_text) > FILTER_CHARACTERS_MAX:
        raise InvalidError(f"a filter has at most {FILTER_CHARACTERS_MAX} characters")
    words = set(filter_text.lower().split())

    def has_every_word(row: dict[str, Any]) -> bool:
        text = " ".join(map(str, row.values())).lower()
        return all(word in text for word in words)

    messages = filter(has_every_word, islice(recent.newest_first(), KEPT_MESSAGES_MAX))
    return {
        "connections": [
            _connection_row(connection)
            for connection in islice(connections, CONNECTIONS_LISTED_MAX)
        ],
        "conduct": [
            {
                "who": f"{record.port} {record.username}",
                "lapse": record.lapse,
                "text": printable(record.text),
            }
            for record in islice(reversed(conduct.lapses), ROWS_SHOWN_MAX)
        ],
        "tail": list(islice(messages, ROWS_SHOWN_MAX)),
    }


def _connection_row(connection: Connection) -> dict[str, Any]:
    """Return who is on a connection, and how far through its stream the client has been sent.

    `sent` and `last` are sequence numbers, or None before a login.
    """
    grant = connection.grant
    return {
        "port": connection.port_name,
        "username": connection.username,
        "peer": "{}:{}".format(*connection.tcp.peer),
        "sent": connection.session.next_sequence - 1 if grant else None,
        "last": grant.stream.last if grant else None,
    }
