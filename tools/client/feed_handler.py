"""Follows the ITCH feed by SoupBinTCP, by MoldUDP64, or from a GLIMPSE snapshot."""

import logging
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import trio

from ...engine.errors import InvalidError
from ...gateway.endpoints import Login
from ...gateway.network.sockets import Address
from ...protocol import glimpse, itch, mold, soup
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.mold.receiver import RETRY_SECONDS
from .feed_book import FeedBooks
from .resuming import ResumingSession
from .soup_client import connect

log = logging.getLogger(__name__)


class FeedHandler:
    """Receives the feed by any of its transports, and keeps `books` up to date."""

    def __init__(
        self,
        addresses: Sequence[Address],
        login: Login,
        on_message: Callable[[Message], None],
    ) -> None:
        self.books = FeedBooks()
        self.soup = ResumingSession(addresses, login, self._receive, self._handle_login)
        self.receiver = mold.Receiver()
        self._on_message = on_message

    @property
    def sequence(self) -> int:
        """The sequence number of the last message applied."""
        return max(self.soup.next_sequence, self.receiver.next_sequence) - 1

    def _handle_login(self, is_new_session: bool) -> None:
        """Start with empty books if the login has joined a new session."""
        if is_new_session:
            self.books = FeedBooks()

    def _receive(self, data: bytes) -> None:
        self.apply(itch.decode(data))

    def apply(self, message: Message) -> None:
        """Update the books with one ITCH message, and pass it on."""
        self.books.apply(message)
        self._on_message(message)

    async def join_by_snapshot(self, address: Address) -> None:
        """Load a GLIMPSE snapshot, then follow the feed from where the snapshot ends.

        If the snapshot fails, follow the feed from its first message instead.
        """
        login = soup.LoginRequest(self.soup.username, self.soup.password)
        try:
            async with connect(*address, login, ResumingSession.SILENCE_SECONDS) as snapshot:
                while True:
                    _, data = await snapshot.receive()
                    message = glimpse.decode(data)
                    if isinstance(message, glimpse.EndOfSnapshot):
                        break
                    self.apply(message)
                self.soup.resume(snapshot.session.session, message.sequence_number)
                self._on_message(message)
        except (PeerError, OSError) as error:
            log.warning("the snapshot failed: %s", error)
        await self.soup.run()

    async def follow_lines(
        self,
        lines: Sequence[Address],
        rerequest: Address,
        task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
    ) -> None:
        """Follow the feed on MoldUDP64 lines, and ask the re-request server to fill any gap."""
        with ExitStack() as stack:
            family = socket.AF_INET6 if ":" in rerequest[0] else socket.AF_INET
            request_socket = stack.enter_context(trio.socket.socket(family, socket.SOCK_DGRAM))
            line_sockets = []
            for line in lines:
                line_sockets.append(stack.enter_context(await _subscribe(line, rerequest[0])))
            task_status.started()

            async def request_missing_messages() -> None:
                if request := self.receiver.request(trio.current_time()):
                    with suppress(OSError):
                        await request_socket.sendto(request, rerequest)

            async def listen(sock: trio.socket.SocketType) -> None:
                while True:
                    with trio.move_on_after(RETRY_SECONDS), suppress(ConnectionError):
                        self.take_datagram(await sock.recv(1 << 16))
                    await request_missing_messages()

            async with trio.open_nursery() as nursery:
                for sock in (request_socket, *line_sockets):
                    nursery.start_soon(listen, sock)

    def take_datagram(self, datagram: bytes) -> None:
        """Apply the messages that a MoldUDP64 packet makes deliverable. Log and drop bad ones."""
        try:
            if self._starts_new_session(datagram):
                self.receiver = mold.Receiver()
                self.books = FeedBooks()
            messages = self.receiver.receive(datagram)
        except PeerError as error:
            log.warning("a MoldUDP64 packet is dropped: %s", error)
            return
        for number, data in messages:
            try:
                self._receive(data)
            except PeerError as error:
                log.warning("message %d is dropped: %s", number, error)

    def _starts_new_session(self, datagram: bytes) -> bool:
        """Return whether our session has ended and this packet belongs to another."""
        return self.receiver.ended and mold.decode_header(datagram).session != self.receiver.session


async def _subscribe(line: Address, exchange_host: str) -> trio.socket.SocketType:
    """Return a UDP socket bound to a line's address, having joined it if it is multicast."""
    address = ip_address(line[0])
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    sock = trio.socket.socket(family, socket.SOCK_DGRAM)
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, address.is_multicast)
        await sock.bind(line)
        if address.is_multicast:
            interface = "127.0.0.1" if exchange_host.startswith("127.") else "0.0.0.0"
            membership = address.packed + socket.inet_aton(interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    except OSError as error:
        sock.close()
        raise InvalidError(f"cannot listen on {line[0]}:{line[1]}: {error.strerror}") from None
    return sock
