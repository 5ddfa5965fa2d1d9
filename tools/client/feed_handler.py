"""The feed by SoupBinTCP, by MoldUDP64, or by a GLIMPSE snapshot and then SoupBinTCP."""

import logging
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import trio

from ...engine.errors import InvalidError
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
    def __init__(
        self,
        addresses: Sequence[Address],
        username: str,
        password: str,
        on_message: Callable[[Message], None],
    ) -> None:
        self.books = FeedBooks()
        self.soup = ResumingSession(addresses, username, password, self._receive, self._logged_in)
        self.receiver = mold.Receiver()
        self._on_message = on_message

    @property
    def sequence(self) -> int:
        """Of the last message applied."""
        return max(self.soup.next_sequence, self.receiver.next_sequence) - 1

    def _logged_in(self, is_new_session: bool) -> None:
        if is_new_session:
            self.books = FeedBooks()

    def _receive(self, data: bytes) -> None:
        self.apply(itch.decode(data))

    def apply(self, message: Message) -> None:
        self.books.apply(message)
        self._on_message(message)

    async def join_by_snapshot(self, address: Address) -> None:
        """If the snapshot fails, the whole feed will do instead."""
        login = soup.LoginRequest(self.soup.username, self.soup.password)
        try:
            async with connect(*address, login, ResumingSession.SILENCE_SECONDS) as snapshot:
                while not isinstance(
                    message := glimpse.decode((await snapshot.receive()).message),
                    glimpse.EndOfSnapshot,
                ):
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
        with ExitStack() as stack:
            family = socket.AF_INET6 if ":" in rerequest[0] else socket.AF_INET
            repairs = stack.enter_context(trio.socket.socket(family, socket.SOCK_DGRAM))
            sockets = [stack.enter_context(await _subscribe(line, rerequest[0])) for line in lines]
            task_status.started()

            async def ask_if_due() -> None:
                if request := self.receiver.request(trio.current_time()):
                    with suppress(OSError):
                        await repairs.sendto(request, rerequest)

            async def listen(sock: trio.socket.SocketType) -> None:
                while True:
                    with trio.move_on_after(RETRY_SECONDS), suppress(ConnectionError):
                        self.take_datagram(await sock.recv(1 << 16))
                    await ask_if_due()

            async with trio.open_nursery() as nursery:
                for sock in (repairs, *sockets):
                    nursery.start_soon(listen, sock)

    def take_datagram(self, datagram: bytes) -> None:
        try:
            if (
                self.receiver.ended
                and mold.decode_header(datagram).session != self.receiver.session
            ):
                self.receiver, self.books = mold.Receiver(), FeedBooks()
            messages = self.receiver.receive(datagram)
        except PeerError as error:
            log.warning("a MoldUDP64 packet is dropped: %s", error)
            return
        for number, data in messages:
            try:
                self._receive(data)
            except PeerError as error:
                log.warning("message %d is dropped: %s", number, error)


async def _subscribe(line: Address, exchange_host: str) -> trio.socket.SocketType:
    address = ip_address(line[0])
    sock = trio.socket.socket(
        socket.AF_INET6 if address.version == 6 else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, address.is_multicast)
        await sock.bind(line)
        if address.is_multicast:
            interface = "127.0.0.1" if exchange_host.startswith("127.") else "0.0.0.0"
            joining = address.packed + socket.inet_aton(interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joining)
    except OSError as error:
        sock.close()
        raise InvalidError(f"cannot listen on {line[0]}:{line[1]}: {error.strerror}") from None
    return sock
