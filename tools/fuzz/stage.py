"""The exchange's ports, as the user's client finds them while it is being fuzzed."""

import socket
from contextlib import ExitStack, suppress
from typing import Any

import trio

from ...gateway.net.sockets import Address
from ...gateway.server import LOOPBACK
from ...protocol import mold, ouch42, ouch50, soup
from ...protocol.capture.detect import decode
from ...protocol.errors import DecodeError, PeerError
from ...protocol.message import Message, Unknown, fields
from ...protocol.soup.packets import frame
from ...protocol.soup.session import HEARTBEAT_SECONDS
from .peer import Peer, Traffic
from .transport import SESSION

REQUESTS_KEPT_MAX = 100


class Visit:
    """One connection from the client. Its login is answered when a case wants it."""

    def __init__(self, port: str, peer: Peer) -> None:
        self.port, self.peer = port, peer
        self.login: soup.LoginRequest | None = None
        self.next_sequence = 0  # 0 until the login is answered
        self.requests: list[Message] = []
        self.is_used = False
        self.closed = trio.Event()

    async def listen(self) -> None:
        await self.peer.listen(self._take)
        self.closed.set()

    def _take(self, packet: Message) -> None:
        if isinstance(packet, soup.LoginRequest) and not self.login:
            self.login = packet
        elif isinstance(packet, soup.UnsequencedData) and self.port != "itch":
            request = decode(self.port, True, packet.message)
            if isinstance(request, Unknown):
                raise DecodeError(f"{request.type!a} is no request")
            self.requests += [request] * (len(self.requests) < REQUESTS_KEPT_MAX)
        elif not isinstance(packet, soup.ClientHeartbeat | soup.Debug | soup.LogoutRequest):
            raise PeerError(f"{packet.type!a} is out of place")

    async def accept(self) -> None:
        """From whichever number it asks for."""
        if self.login and not self.next_sequence:
            self.next_sequence = min(self.login.requested_sequence_number, 2**63) or 1
            await self.peer.write(
                soup.encode_packet(soup.LoginAccepted(SESSION, self.next_sequence))
            )

    async def answer(self, time: int) -> Any:
        """Accepts the client's own orders, so that it has some. Returns the last."""
        replies, order, requests, self.requests = [], None, self.requests, []
        for request in requests:
            if isinstance(request, ouch50.AccountQuery):
                replies.append(ouch50.encode(ouch50.AccountQueryResponse(time, 1)))
            elif isinstance(request, ouch50.EnterOrder | ouch42.EnterOrder):
                kind: Any = ouch50.Accepted if self.port == "ouch50" else ouch42.Accepted
                ours = {
                    "timestamp": time,
                    "order_reference": self.next_sequence,
                    "order_state": "L",
                }
                echo = {
                    f.name: getattr(request, f.name)
                    for f in fields(kind)
                    if hasattr(request, f.name)
                }
                replies.append(ouch50.encode(kind(**echo, **ours)))
                order = request
        self.next_sequence += len(replies)
        await self.peer.write(b"".join(frame(b"S" + reply) for reply in replies))
        return order

    async def keep_alive(self) -> None:
        """While cases run on other ports. A client may log in on one port after another."""
        while not self.closed.is_set():
            await trio.sleep(HEARTBEAT_SECONDS / 4)
            if not self.is_used and self.login:
                await self.accept()
                await self.peer.write(soup.ServerSession.HEARTBEAT)


class MoldLine:
    """One line and the re-request server."""

    def __init__(self, stack: ExitStack) -> None:
        self.requests = stack.enter_context(trio.socket.socket(type=socket.SOCK_DGRAM))
        self._out = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind((LOOPBACK, 0))
            self.destination: Address = spare.getsockname()
            self._out.connect(self.destination)
        self.begin(Traffic())

    def begin(self, traffic: Traffic) -> None:
        self.messages: list[bytes] = []
        self.asked_for = 0
        self._last, self._traffic = b"", traffic

    def send(self, datagram: bytes) -> None:
        self._traffic.note(self._out.getsockname(), self.destination, datagram, is_udp=True)
        with suppress(OSError):
            self._out.send(datagram)

    def publish(self, messages: list[bytes]) -> None:
        """With none, a heartbeat."""
        header = mold.Header(SESSION, len(self.messages) + 1, len(messages))
        self.messages += messages
        self.send(packet := mold.encode_packet(header, messages))
        self._last = packet if messages else self._last

    def repeat(self) -> None:
        if self._last:
            self.send(self._last)

    async def has_listener(self) -> bool:
        """The system refuses a datagram that nobody is bound to take."""
        self._out.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        self.publish([])
        await trio.sleep(0.005)
        return not self._out.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    async def serve_requests(self) -> None:
        while True:
            with suppress(OSError, DecodeError):
                request, source = await self.requests.recvfrom(100)
                self._traffic.note(source, self.requests.getsockname(), request, is_udp=True)
                _, first, count = mold.decode_header(request)
                if first and (found := self.messages[first - 1 : first - 1 + min(count, 20)]):
                    reply = mold.encode_packet(mold.Header(SESSION, first, len(found)), found)
                    self._traffic.note(self.requests.getsockname(), source, reply, is_udp=True)
                    await self.requests.sendto(reply, source)
                    self.asked_for = max(self.asked_for, first + len(found) - 1)
