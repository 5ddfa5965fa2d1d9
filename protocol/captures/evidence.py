"""Decides which protocol a stream of messages is in, if it is in any of ours.

Other venues and feeds use the same transports and type letters, and some of their messages have
the same lengths too. So a short message that fits proves nothing, and one that does not fit counts
against the protocol.
"""

from collections import Counter
from collections.abc import Sequence

from .. import itch, ouch42
from ..message import span
from ..protocols import ITCH50, OUCH42
from .detect import PROTOCOLS, fits

FOREIGN = "foreign"  # Stands for a protocol's name, when a stream is in none of ours
SHORT_BYTES_MAX = 20
CLIENT_WEIGHT = 1
SERVER_WEIGHT = 4  # A client may be broken, but a server is not.

OUCH42_TOKEN = span(ouch42.EnterOrder, "token")
ITCH_LOCATE = span(itch.SystemEvent, "stock_locate")
ITCH_PRICE_DISCOVERY_STOCK = span(itch.DirectListingPriceDiscovery, "stock")

ITCH_41_LENGTHS = {
    b"T": 5, b"S": 6, b"R": 20, b"H": 19, b"Y": 14, b"L": 20, b"A": 30, b"F": 34, b"E": 25,
    b"C": 30, b"X": 17, b"D": 13, b"U": 29, b"P": 38, b"Q": 34, b"B": 13, b"I": 44,
}  # fmt: skip


def _could_be(protocol: str, inbound: bool, message: bytes) -> bool:
    """Return whether a message fits a protocol, and is not a known look-alike.

    Japannext's order has the letter and length of OUCH 4.2's Enter Order and of ITCH's `O`. It
    differs in having binary data where those have text.
    """
    text_field = b""
    if protocol == OUCH42.name and inbound:
        text_field = message[OUCH42_TOKEN].rstrip(b"\0")
    elif protocol == ITCH50.name and message[:1] == b"O":
        text_field = message[ITCH_PRICE_DISCOVERY_STOCK]
    is_text = text_field.isascii() and text_field.decode().isprintable()
    return is_text and fits(protocol, inbound, message)


def _is_distinctive(protocol: str, message: bytes) -> bool:
    """Return whether a message that fits a protocol is unlikely to do so by chance."""
    if protocol == ITCH50.name and message[:1] in b"DX":
        # The Nordic feeds' deletes and cancels are as long, but have a time's leading zeros here.
        return any(message[ITCH_LOCATE])
    return len(message) > SHORT_BYTES_MAX


class ProtocolEvidence:
    """Weighted counts of one stream's messages, for and against each candidate protocol."""

    def __init__(self, candidates: Sequence[str] = PROTOCOLS) -> None:
        self._candidates = candidates
        self._fitting: Counter[str] = Counter()
        self._distinctive: Counter[str] = Counter()  # The part of `_fitting` that is real evidence
        self._against: Counter[str] = Counter()

    def add(self, inbound: bool, message: bytes) -> bool:
        """Count a message for or against each candidate, and return whether it fits any."""
        weight = CLIENT_WEIGHT if inbound else SERVER_WEIGHT
        fits_any = False
        for protocol in self._candidates:
            if _could_be(protocol, inbound, message):
                fits_any = True
                self._fitting[protocol] += weight
                if _is_distinctive(protocol, message):
                    self._distinctive[protocol] += weight
            elif not inbound or len(message) > SHORT_BYTES_MAX:
                self._against[protocol] += weight
        return fits_any

    def allows(self, protocol: str) -> bool:
        """Return whether nothing counts against a protocol, or more counts for it than against."""
        return not self._against[protocol] or self._distinctive[protocol] > self._against[protocol]

    def proven(self, earlier_foreign: int = 0) -> str | None:
        """Return the protocol whose evidence beats both its rivals' and that against it, if any.

        `earlier_foreign` is how many foreign messages came before these. They raise the bar.
        """
        best, *rivals = sorted(self._candidates, key=self._distinctive.__getitem__, reverse=True)
        to_beat = max([self._against[best], *(self._distinctive[rival] for rival in rivals)])
        if self._distinctive[best] > to_beat + earlier_foreign * SERVER_WEIGHT:
            return best
        return None

    def best_candidate(self) -> str:
        """Return the protocol with the most evidence for it, however little that is."""
        return max(
            self._candidates,
            key=lambda protocol: (self._distinctive[protocol], self._fitting[protocol]),
        )

    def best_guess(self, earlier_foreign: int = 0) -> str:
        """Return the likeliest protocol, or FOREIGN. This is for when no more will be counted."""
        best = self.best_candidate()
        if self._fitting[best] < max(1, earlier_foreign):
            return FOREIGN
        if self._against[best] > 2 * self._distinctive[best]:
            return FOREIGN
        return best


def other_itch_version(messages: Sequence[bytes]) -> str:
    """Return the name of the other ITCH version that the messages are in, or "" if unknown."""
    in_itch_41 = [
        message for message in messages if ITCH_41_LENGTHS.get(message[:1]) == len(message)
    ]
    if 2 * len(in_itch_41) > len(messages):
        return "ITCH 4.1"
    # Version 5.2 has one more byte in front of each message of 5.0.
    shortened = (message[1:] for message in messages)
    if messages and all(fits(ITCH50.name, inbound=False, data=data) for data in shortened):
        return "ITCH 5.2"
    return ""
