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
from ....protocol.captures.detect import decode
from ....protocol.errors import PeerError
from ....protocol.message import Message
from ....protocol.soup.packets import frame
from ..raw_connection import RawConnection, TrafficLog


class GatewayClient:
    def __init__(self, port: str, raw: RawConnection, prefix: str) -> None:
        self.port, self.raw = port, raw
        self.login_reply: Message | None = None
        self.replies: list[Message] = []  # Without the answers to our probes
        self.is_closed = False
        self.next_number = 1  # The gateway's first free UserRefNum
        self.on_reply: Callable[[], None] = lambda: None  # Not at a heartbeat
        self._prefix, self._probes, self._answered = prefix, count(), False
        self._queries = 0  # Still to be answered
        self._token = ""
        self._change = trio.Event()

    async def listen(self) -> None:
        await self.raw.listen(self._take)
        self.is_closed = True
        self._change.set()

    def _take(self, packet: Message) -> None:
        self._change.set()
        if isinstance(packet, soup.LoginAccepted | soup.LoginRejected) and not self.login_reply:
            self.login_reply = packet
        elif isinstance(packet, soup.SequencedData):
            self.on_reply()
            reply = decode(self.port, False, packet.message)
            if isinstance(reply, ouch50.AccountQueryResponse):
                self._queries -= 1
                self._answered, self.next_number = self._queries <= 0, reply.next_user_ref_num
            elif getattr(reply, "token", None) == self._token:
                self._answered = True
            else:
                self.replies.append(reply)
        elif packet.type not in "H+ZU":
            raise PeerError(f"{packet.type!a} is out of place")

    async def _until(self, name: str) -> None:
        while not (getattr(self, name) or self.is_closed):
            self._change = trio.Event()
            await self._change.wait()

    async def log_in(self, login: Login) -> bool:
        await self.raw.write(
            soup.encode_packet(soup.LoginRequest(login.username, login.password, "", 0))
        )
        await self._until("login_reply")
        return isinstance(self.login_reply, soup.LoginAccepted)

    def expect_queries(self, queries: int) -> None:
        self._queries += queries

    async def probe(self) -> bool:
        """A port answers in order, so this one's answer shows that all before it is done."""
        self._answered, self._token = False, f"{self._prefix}P{next(self._probes):07}"
        self._queries += 1
        query = (
            ouch50.AccountQuery()
            if self.port == "ouch50"
            else ouch42.EnterOrder(self._token, "B", 1, "NO SUCH", 1)
        )
        await self.raw.write(frame(b"U" + ouch50.encode(query)))
        await self._until("_answered")
        return self._answered

    async def hang_up(self) -> None:
        self.raw.finish_writing()
        await self._until("is_closed")


@asynccontextmanager
async def connect_to_gateway(
    address: Address, port: str, traffic: TrafficLog, prefix: str
) -> AsyncIterator[GatewayClient]:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with trio.socket.socket(family) as sock:
        await sock.connect(address)
        caller = GatewayClient(port, RawConnection(sock, traffic), prefix)
        try:
            async with open_plain_nursery() as nursery:
                nursery.start_soon(caller.listen)
                yield caller
                nursery.cancel_scope.cancel()
        finally:
            caller.raw.close()
