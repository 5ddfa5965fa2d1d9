"""Who is connected, and the latest messages to and from them."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from ...network.conduct import Conduct
from ...network.connection import Connection
from ...network.tail import SEARCHED_MAX, Tail
from ...translation.describe import printable

SHOWN_MAX = 100
CONNECTIONS_LISTED_MAX = 500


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
                "peer": "{}:{}".format(*each.tcp.peer),
                "sent": each.session.next_sequence - 1 if each.seat else None,
                "last": each.seat.stream.last if each.seat else None,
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
