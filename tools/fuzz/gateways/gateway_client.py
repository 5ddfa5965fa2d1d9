"""The client's end of one connection to a gateway under test."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count

import trio

from ....gateway.endpoints import Login
from ....gateway.network.sockets import Address
from ....gateway.nursery import open_plain_nursery
from ....protocol import ouch42, ouch50, soup
from ....protocol.errors import PeerError
from ....protocol.message import Message
from ....protocol.protocols import OUCH42, OUCH50
from ....protocol.soup.packets import frame
from ..cases.ports import fuzzed_port
from ..raw_connection import RawConnection, TrafficLog

# Makes a harmless request that a gateway must answer, given an unused order token. OUCH 4.2 has no
# query, so there it is an order for an unknown symbol.
PROBES: dict[str, Callable[[str], Message]] = {
    OUCH50.name: lambda _: ouch50.AccountQuery(),
    OUCH42.name: lambda token: ouch42.EnterOrder(
        token, side="B", quantity=1, symbol="NO SUCH", price=1
    ),
}
IGNORED_PACKET_TYPES = "H+ZU"  # Heartbeat, Debug, End of Session and Unsequenced Data


class GatewayClient:
    """Logs in to a gateway, collects its replies, and probes whether it is still answering."""

    def __init__(self, port: str, raw: RawConnection, token_prefix: str) -> None:
        self.port = port
        self.raw = raw
        self.login_reply: Message | None = None
        self.replies: list[Message] = []  # Without the answers to our probes
        self.is_closed = False
        self.next_number = 1  # The gateway's first free UserRefNum
        self.on_reply: Callable[[], None] = lambda: None  # Called at each sequenced message
        self._protocol = fuzzed_port("gateway", port).protocol
        self._probe_tokens = (f"{token_prefix}P{number:07}" for number in count())
        self._probe_token = ""  # The latest
        self._is_probe_answered = False
        self._unanswered_queries = 0
        self._changed = trio.Event()

    async def read_loop(self) -> None:
        """Handle the gateway's packets until the connection ends."""
        await self.raw.listen(self._handle_packet)
        self.is_closed = True
        self._changed.set()

    def _handle_packet(self, packet: Message) -> None:
        """Record a packet and wake whatever waits. Raise `PeerError` if it is out of place."""
        self._changed.set()
        if isinstance(packet, soup.LoginAccepted | soup.LoginRejected) and not self.login_reply:
            self.login_reply = packet
        elif isinstance(packet, soup.SequencedData):
            self.on_reply()
            self._handle_reply(self._protocol.decode(packet.message, inbound=False))
        elif packet.type not in IGNORED_PACKET_TYPES:
            raise PeerError(f"{packet.type!a} is out of place")

    def _handle_reply(self, reply: Message) -> None:
        """Take the reply as the answer to a probe or a query, or else add it to `replies`."""
        if isinstance(reply, ouch50.AccountQueryResponse):
            # These answers all look alike, so the probe's is known by being the last.
            self._unanswered_queries -= 1
            self._is_probe_answered = self._unanswered_queries <= 0
            self.next_number = reply.next_user_ref_num
        elif getattr(reply, "token", None) == self._probe_token:
            self._is_probe_answered = True
        else:
            self.replies.append(reply)

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait until the condition holds, or the connection has ended."""
        while not condition() and not self.is_closed:
            self._changed = trio.Event()
            await self._changed.wait()

    async def log_in(self, login: Login) -> bool:
        """Log in, asking for no earlier messages. Return whether the login was accepted."""
        request = soup.LoginRequest(login.username, login.password, requested_sequence_number=0)
        await self.raw.write(soup.encode_packet(request))
        await self._wait_until(lambda: self.login_reply is not None)
        return isinstance(self.login_reply, soup.LoginAccepted)

    def expect_queries(self, queries: int) -> None:
        """Count Account Queries that a case sends, so that no answer is taken for a probe's."""
        self._unanswered_queries += queries

    async def probe(self) -> bool:
        """Send a harmless request, and return whether it is answered before the connection ends.

        A gateway answers in order, so the answer shows that it has dealt with all that came before.
        """
        self._is_probe_answered = False
        self._probe_token = next(self._probe_tokens)
        self._unanswered_queries += 1
        request = PROBES[self._protocol.name](self._probe_token)
        await self.raw.write(frame(b"U" + self._protocol.encode(request)))
        await self._wait_until(lambda: self._is_probe_answered)
        return self._is_probe_answered

    async def hang_up(self) -> None:
        """Close our half of the connection, and wait for the gateway to close its own."""
        self.raw.finish_writing()
        await self._wait_until(lambda: self.is_closed)


@asynccontextmanager
async def connect_to_gateway(
    address: Address, port: str, traffic: TrafficLog, token_prefix: str
) -> AsyncIterator[GatewayClient]:
    """Connect to a gateway, without logging in. `port` is its kind, such as "ouch50".

    `token_prefix` must be new to the gateway, which would otherwise take our probes for resends.
    """
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with trio.socket.socket(family) as sock:
        await sock.connect(address)
        client = GatewayClient(port, RawConnection(sock, traffic), token_prefix)
        try:
            async with open_plain_nursery() as nursery:
                nursery.start_soon(client.read_loop)
                yield client
                nursery.cancel_scope.cancel()
        finally:
            client.raw.close()
