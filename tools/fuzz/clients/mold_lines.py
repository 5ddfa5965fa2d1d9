"""The MoldUDP64 lines and the re-request server, as the user's client finds them."""

import socket
from collections.abc import Sequence
from contextlib import suppress

import trio

from ....gateway.network.sockets import Address
from ....protocol import mold
from ....protocol.errors import DecodeError
from ...harness.wire.socket_tables import listeners, unread_bytes
from ..raw_connection import Traffic

PACKET_MESSAGES_MAX = 20


class MoldLines:
    def __init__(
        self, lines: Sequence[tuple[socket.socket, Address]], requests: socket.socket, session: str
    ) -> None:
        self._lines, self._requests, self.session = lines, requests, session
        self._others = self._listeners()  # Which are not the program's
        self.begin(Traffic())

    def begin(self, traffic: Traffic) -> None:
        self.messages: list[bytes] = []
        self.asked_for = 0
        self._last, self._traffic = b"", traffic

    def _listeners(self) -> int:
        return sum(listeners(destination) for _, destination in self._lines)

    def has_listener(self) -> bool:
        return self._listeners() > self._others

    def can_tell_reading(self) -> bool:
        return unread_bytes(self._lines[0][1]) is not None

    def is_read(self) -> bool:
        """Whether all that was sent has been taken from its sockets."""
        return all(unread_bytes(destination) == 0 for _, destination in self._lines)

    def send(self, datagram: bytes) -> None:
        for sock, destination in self._lines:
            self._traffic.note(sock.getsockname()[:2], destination, datagram, is_udp=True)
            with suppress(OSError):
                sock.sendto(datagram, destination)

    def publish(self, messages: list[bytes]) -> None:
        for start in range(0, len(messages), PACKET_MESSAGES_MAX):
            some = messages[start : start + PACKET_MESSAGES_MAX]
            header = mold.Header(self.session, len(self.messages) + 1, len(some))
            self.messages += some
            self._last = mold.encode_packet(header, some)
            self.send(self._last)

    def beat(self) -> None:
        self.send(mold.encode_packet(mold.Header(self.session, len(self.messages) + 1, 0)))

    def repeat(self) -> None:
        if self._last:
            self.send(self._last)

    async def serve_requests(self) -> None:
        ours = self._requests.getsockname()
        while True:
            await trio.lowlevel.wait_readable(self._requests)
            with suppress(OSError, DecodeError):
                request, source = self._requests.recvfrom(100)
                self._traffic.note(source, ours, request, is_udp=True)
                _, first, count = mold.decode_header(request)
                found = self.messages[first - 1 : first - 1 + min(count, PACKET_MESSAGES_MAX)]
                if first and found:
                    reply = mold.encode_packet(mold.Header(self.session, first, len(found)), found)
                    self._traffic.note(ours, source, reply, is_udp=True)
                    self._requests.sendto(reply, source)
                    self.asked_for = max(self.asked_for, first + len(found) - 1)
