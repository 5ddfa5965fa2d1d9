"""Whether a stream of messages is OUCH 5.0, OUCH 4.2, ITCH 5.0 or none of them.

Other venues and feeds use the same transports and type letters, and some of their messages have
the same lengths too. So no short message proves anything, and each misfit counts against.
"""

from collections import Counter
from collections.abc import Sequence

from .. import itch, ouch42
from ..message import span
from .detect import PROTOCOLS, fits

FOREIGN = "foreign"
SHORT_BYTES_MAX = 20
SERVER_WEIGHT = 4  # A client may be broken, but a server is not.
TOKEN, LOCATE = span(ouch42.EnterOrder, "token"), span(itch.SystemEvent, "stock_locate")
STOCK = span(itch.DirectListingPriceDiscovery, "stock")

ITCH_41 = {b"T": 5, b"S": 6, b"R": 20, b"H": 19, b"Y": 14, b"L": 20, b"A": 30, b"F": 34, b"E": 25}
ITCH_41 |= {b"C": 30, b"X": 17, b"D": 13, b"U": 29, b"P": 38, b"Q": 34, b"B": 13, b"I": 44}


def _could_be(protocol: str, inbound: bool, message: bytes) -> bool:
    """Japannext's order is as long as OUCH 4.2's and ITCH's `O`, but has no text in its token."""
    text = b""
    if protocol == "ouch42" and inbound:
        text = message[TOKEN].rstrip(b"\0")
    elif protocol == "itch50" and message[:1] == b"O":
        text = message[STOCK]
    return text.isascii() and text.decode().isprintable() and fits(protocol, inbound, message)


def _is_telling(protocol: str, message: bytes) -> bool:
    if protocol == "itch50" and message[:1] in b"DX":  # The Nordic feeds' have a time there.
        return any(message[LOCATE])
    return len(message) > SHORT_BYTES_MAX


class Evidence:
    def __init__(self, protocols: Sequence[str] = PROTOCOLS) -> None:
        self._protocols = protocols
        self._fitting, self._telling, self._against = Counter[str](), Counter[str](), Counter[str]()

    def weigh(self, inbound: bool, message: bytes) -> bool:
        """Whether it fits any."""
        weight, is_known = 1 if inbound else SERVER_WEIGHT, False
        for protocol in self._protocols:
            if _could_be(protocol, inbound, message):
                is_known = True
                self._fitting[protocol] += weight
                self._telling[protocol] += weight * _is_telling(protocol, message)
            elif not inbound or len(message) > SHORT_BYTES_MAX:
                self._against[protocol] += weight
        return is_known

    def allows(self, protocol: str) -> bool:
        return not self._against[protocol] or self._telling[protocol] > self._against[protocol]

    def proven(self, doubt: int = 0) -> str | None:
        """`doubt` is how many foreign messages came before these."""
        best, *others = sorted(self._protocols, key=self._telling.__getitem__, reverse=True)
        to_beat = max([self._against[best], *(self._telling[each] for each in others)])
        return best if self._telling[best] > to_beat + doubt * SERVER_WEIGHT else None

    def nearest(self) -> str:
        return max(self._protocols, key=lambda each: (self._telling[each], self._fitting[each]))

    def likeliest(self, doubt: int = 0) -> str:
        """When no more will come."""
        best = self.nearest()
        is_enough = self._fitting[best] and self._fitting[best] >= doubt
        return best if is_enough and 2 * self._telling[best] >= self._against[best] else FOREIGN


def name_of_foreign(messages: Sequence[bytes]) -> str:
    """Where it can be told."""
    if 2 * sum(ITCH_41.get(each[:1]) == len(each) for each in messages) > len(messages):
        return "ITCH 4.1"
    if messages and all(fits("itch50", False, each[1:]) for each in messages):
        return "ITCH 5.2"
    return ""
