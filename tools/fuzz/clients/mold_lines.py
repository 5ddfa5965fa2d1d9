"""The raw exchange's MoldUDP64 lines and re-request server."""

import socket
from collections.abc import Sequence
from contextlib import suppress

import trio

from ....gateway.network.sockets import Address
from ....protocol import mold
from ....protocol.errors import DecodeError
from ...harness.wire.observer import WireObserver
from ...harness.wire.socket_tables import listeners, unread_bytes
from ..raw_connection import TrafficLog

PACKET_MESSAGES_MAX = 20
REQUEST_BYTES_MAX = 100


class MoldLines:
    """Sends the same datagrams on every line. Each line is a socket and its destination."""

    def __init__(
        self,
        lines: Sequence[tuple[socket.socket, Address]],
        request_socket: socket.socket,
        session: str,
    ) -> None:
        self.session = session
        self._lines = lines
        self._request_socket = request_socket
        self._other_listeners = self._count_listeners()  # They were there before the program.
        self.restart(TrafficLog(), WireObserver())

    def restart(self, traffic: TrafficLog, observer: WireObserver) -> None:
        """Begin again at message 1, for a new start of the client."""
        self.messages: list[bytes] = []
        self._last_packet = b""
        self._traffic = traffic
        self._observer = observer

    def _count_listeners(self) -> int:
        return sum(listeners(destination) for _, destination in self._lines)

    def has_listener(self) -> bool:
        """Return whether the client listens: the lines have more listeners than at first."""
        return self._count_listeners() > self._other_listeners

    def can_see_unread_bytes(self) -> bool:
        """Return whether this system tells how much waits in the client's sockets."""
        _, destination = self._lines[0]
        return unread_bytes(destination) is not None

    def is_all_read(self) -> bool:
        """Return whether the client has taken from its sockets all that was sent."""
        return all(unread_bytes(destination) == 0 for _, destination in self._lines)

    def was_last_message_requested(self) -> bool:
        """Return whether the client has been sent the latest message in answer to a re-request."""
        return len(self.messages) in self._observer.repaired

    def send(self, datagram: bytes) -> None:
        """Send any bytes on every line, and log them. They use up no sequence numbers."""
        for sock, destination in self._lines:
            self._traffic.note(sock.getsockname()[:2], destination, datagram, is_udp=True)
            with suppress(OSError):
                sock.sendto(datagram, destination)

    def publish(self, messages: list[bytes]) -> None:
        """Number the messages, and send them in well-formed packets."""
        for start in range(0, len(messages), PACKET_MESSAGES_MAX):
            batch = messages[start : start + PACKET_MESSAGES_MAX]
            header = mold.Header(self.session, len(self.messages) + 1, len(batch))
            self.messages += batch
            self._last_packet = mold.encode_packet(header, batch)
            self.send(self._last_packet)

    def lose(self, message: bytes) -> None:
        """Number a message without sending it, so that only a re-request brings it."""
        self.messages.append(message)

    def send_heartbeat(self) -> None:
        self.send(mold.encode_packet(mold.Header(self.session, len(self.messages) + 1, 0)))

    def repeat_last_packet(self) -> None:
        if self._last_packet:
            self.send(self._last_packet)

    async def serve_requests(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self._request_socket)
            with suppress(OSError, DecodeError):
                self._answer_request()

    def _answer_request(self) -> None:
        """Read one re-request, and send one packet of the messages that it asks for."""
        own_address = self._request_socket.getsockname()
        request, client_address = self._request_socket.recvfrom(REQUEST_BYTES_MAX)
        self._traffic.note(client_address, own_address, request, is_udp=True)
        _session, first, count = mold.decode_header(request)
        messages = self.messages[first - 1 : first - 1 + min(count, PACKET_MESSAGES_MAX)]
        if first == 0 or not messages:
            return
        reply = mold.encode_packet(mold.Header(self.session, first, len(messages)), messages)
        self._traffic.note(own_address, client_address, reply, is_udp=True)
        self._request_socket.sendto(reply, client_address)
        self._observer.note_repair(first, len(messages))
