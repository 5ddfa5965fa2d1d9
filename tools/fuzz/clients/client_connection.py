"""One SoupBinTCP connection from the client to the raw exchange, and each port's sent messages."""

from collections.abc import Callable

import trio

from ....protocol import soup
from ....protocol.errors import DecodeError, PeerError
from ....protocol.message import Message, Unknown
from ....protocol.protocols import port_named
from ...harness.wire.observer import ObservedLogin
from ..raw_connection import RawConnection

REPLAY_MESSAGES_MAX = 20_000
SEQUENCE_NUMBER_MAX = 2**63


class ReplayBuffer:
    """The latest messages that a port has sent, for a client that logs in again.

    `filler` stands in for each message that was not legal, or the client could never get past it.
    """

    def __init__(self, filler: bytes) -> None:
        self.filler = filler
        self.next_sequence = 1
        self._latest: list[bytes] = []

    def extend(self, messages: list[bytes]) -> None:
        self.next_sequence += len(messages)
        self._latest += messages
        del self._latest[:-REPLAY_MESSAGES_MAX]

    def resume(self, wanted: int) -> tuple[int, list[bytes]]:
        """Return the number at which a login for `wanted` begins, and the messages from there.

        A `wanted` of 0 asks for no earlier messages. One beyond the next number moves the numbering
        up to it, and the kept messages are forgotten.
        """
        if wanted > self.next_sequence:  # The client was misled, or remembers an earlier run.
            self.next_sequence = min(wanted, SEQUENCE_NUMBER_MAX)
            self._latest = []
        if wanted == 0 or wanted >= self.next_sequence:
            return self.next_sequence, []
        count = min(self.next_sequence - wanted, REPLAY_MESSAGES_MAX)
        kept = self._latest[-count:]
        forgotten = count - len(kept)
        return self.next_sequence - count, [self.filler] * forgotten + kept


class ClientConnection:
    """Reads what the client sends on one connection. `on_packet` is called for each packet."""

    def __init__(self, service: str, raw: RawConnection, on_packet: Callable[[], None]) -> None:
        self.service = service
        self.raw = raw
        self.login_request: soup.LoginRequest | None = None
        self.login: ObservedLogin | None = None  # Once the raw exchange has accepted the login
        self.unanswered: list[bytes] = []  # The client's order requests that await a reply
        self.is_used = False  # A case has had this connection, so it gets nothing more.
        self.has_logged_out = False
        self.closed = trio.Event()
        self._protocol = port_named(service).protocol
        self._on_packet = on_packet

    @property
    def why_closed(self) -> str:
        return "the connection has ended" if self.closed.is_set() else ""

    @property
    def is_ready_for_a_case(self) -> bool:
        """Whether the client has sent its login, and the connection is open and unused."""
        return self.login_request is not None and not self.is_used and not self.closed.is_set()

    async def read_until_closed(self) -> None:
        await self.raw.listen(self._handle_packet)
        self.closed.set()

    def _handle_packet(self, packet: Message) -> None:
        """Record a packet. Raise `PeerError` if the client should not have sent it."""
        self._on_packet()
        if isinstance(packet, soup.LoginRequest) and not self.login_request:
            self.login_request = packet
        elif isinstance(packet, soup.UnsequencedData) and self._protocol.is_order_entry:
            request = self._protocol.decode(packet.message, inbound=True)
            if isinstance(request, Unknown):
                raise DecodeError(f"{request.type!a} is no request")
            if not self.is_used:
                self.unanswered.append(packet.message)
        elif isinstance(packet, soup.LogoutRequest):
            self.has_logged_out = True
        elif not isinstance(packet, soup.ClientHeartbeat | soup.Debug):
            raise PeerError(f"{packet.type!a} is out of place")
