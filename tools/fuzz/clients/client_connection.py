"""A SoupBinTCP port, as the user's client finds it while it is being fuzzed."""

from collections.abc import Callable

import trio

from ....protocol import soup
from ....protocol.captures.detect import decode
from ....protocol.errors import DecodeError, PeerError
from ....protocol.message import Message, Unknown
from ....protocol.soup.packets import frame
from ..raw_connection import RawConnection

REPLAY_MESSAGES_MAX = 20_000


class Sent:
    """What a port has sent since the client started, for when it asks for some of it again.

    A `filler` stands in for each message that was not legal, or it could never get past one.
    """

    def __init__(self, filler: bytes) -> None:
        self.filler, self.next_sequence = filler, 1
        self._latest: list[bytes] = []

    def extend(self, messages: list[bytes]) -> None:
        self.next_sequence += len(messages)
        self._latest += messages
        del self._latest[:-REPLAY_MESSAGES_MAX]

    def resume(self, wanted: int) -> tuple[int, list[bytes]]:
        """The number at which a login begins, and the messages from there."""
        if wanted > self.next_sequence:  # It has been misled, or remembers an earlier run.
            self.next_sequence, self._latest = min(wanted, 2**63), []
        count = min(max(self.next_sequence - wanted, 0), REPLAY_MESSAGES_MAX) if wanted else 0
        kept = self._latest[-count:] if count else []
        return self.next_sequence - count, [self.filler] * (count - len(kept)) + kept


class Visit:
    """One connection from the client."""

    def __init__(self, port: str, raw: RawConnection, on_news: Callable[[], None]) -> None:
        self.port, self.raw = port, raw
        self.login: soup.LoginRequest | None = None
        self.is_accepted = False
        self.requests: list[Message] = []  # Not yet answered
        self.is_used = False  # By a case, after which it gets nothing more
        self.has_logged_out = False
        self.closed = trio.Event()
        self._on_news = on_news

    @property
    def is_fresh(self) -> bool:
        return bool(self.login) and not (self.is_used or self.closed.is_set())

    async def listen(self) -> None:
        await self.raw.listen(self._take)
        self.closed.set()

    def _take(self, packet: Message) -> None:
        self._on_news()
        if isinstance(packet, soup.LoginRequest) and not self.login:
            self.login = packet
        elif isinstance(packet, soup.UnsequencedData) and self.port.startswith("ouch"):
            request = decode(self.port, True, packet.message)
            if isinstance(request, Unknown):
                raise DecodeError(f"{request.type!a} is no request")
            self.requests += [request] * (not self.is_used)
        elif isinstance(packet, soup.LogoutRequest):
            self.has_logged_out = True
        elif not isinstance(packet, soup.ClientHeartbeat | soup.Debug):
            raise PeerError(f"{packet.type!a} is out of place")

    async def accept(self, session: str, first: int, messages: list[bytes]) -> None:
        self.is_accepted = True
        await self.raw.write(
            soup.encode_packet(soup.LoginAccepted(session, first)) + packets(messages)
        )


def packets(messages: list[bytes]) -> bytes:
    return b"".join(frame(b"S" + message) for message in messages)
