"""Who is connected, and the latest messages to and from them."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from ....engine.errors import InvalidError
from ...network.conduct import Conduct
from ...network.connection import Connection
from ...network.tail import SEARCHED_MAX, Tail
from ...translation.describe import printable

SHOWN_MAX = 100
FILTER_CHARACTERS_MAX = 200
CONNECTIONS_LISTED_MAX = 500


def sessions_frame(
    connections: Iterable[Connection], conduct: Conduct, tail: Tail, wanted: str
) -> dict[str, Any]:
    if len(wanted) > FILTER_CHARACTERS_MAX:
        raise InvalidError(f"a filter has at most {FILTER_CHARACTERS_MAX} characters")
    words = set(wanted.lower().split())

    def is_wanted(row: dict[str, Any]) -> bool:
        return all(map(" ".join(map(str, row.values())).lower().__contains__, words))

    found = filter(is_wanted, islice(tail.newest_first(), SEARCHED_MAX))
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
