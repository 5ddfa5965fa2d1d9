"""One TCP connection to whatever is under test, and a log of all the traffic."""

import socket
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import BytesIO
from typing import NamedTuple

import trio

from ...gateway.captures.recorder import CASE_MARK, Recorder
from ...gateway.network.sockets import Address
from ...gateway.system import reset_on_close
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.soup.packets import decode_packet, frame, split
from .cases.acts import Act

PIECE_GAP_SECONDS = 0.002  # So that the pieces of a split act arrive in separate reads
PIECES_WANTED = 100  # A longer act gets larger pieces, so that it has fewer than twice as many.
TRANSMISSIONS_MAX = 20_000
WRITE_BYTES = 1 << 15
READ_BYTES = 1 << 16


class Transmission(NamedTuple):
    """One datagram, or the bytes of one read or write on a TCP connection."""

    source: Address
    destination: Address
    data: bytes
    is_udp: bool


class TrafficLog:
    """The latest traffic in both directions, which is saved as a capture beside a finding."""

    def __init__(self) -> None:
        self._transmissions: deque[Transmission] = deque(maxlen=TRANSMISSIONS_MAX)

    def note(
        self, source: Address, destination: Address, data: bytes, is_udp: bool = False
    ) -> None:
        """Log bytes that were sent or received."""
        self._transmissions.append(Transmission(source, destination, data, is_udp))

    def pcapng(self) -> bytes:
        """Return the traffic as a pcapng file, with a made-up handshake for each connection."""
        file = BytesIO()
        recorder = Recorder(file, [CASE_MARK])
        connections: set[frozenset[Address]] = set()
        for source, destination, data, is_udp in self._transmissions:
            if is_udp:
                recorder.datagram(source, destination, data)
                continue
            connection = frozenset((source, destination))
            if connection not in connections:
                connections.add(connection)
                recorder.wire.shake_hands(source, destination)
            recorder.wire.data(source, destination, data)
        return file.getvalue()


class RawConnection:
    """A TCP connection that sends any bytes at all, and logs them. It keeps no session state.

    A write to a broken connection does nothing. The next read shows that the other side has gone.
    """

    def __init__(self, sock: trio.socket.SocketType, traffic: TrafficLog) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.breach: str | None = None  # The other side's first breach of the protocol, in words
        self._socket = sock
        self._traffic = traffic
        self._local_address: Address = sock.getsockname()[:2]
        self._remote_address: Address = sock.getpeername()[:2]
        self._write_lock = trio.Lock()

    async def write(self, data: bytes) -> None:
        """Send all of `data`, with no other task's bytes in the middle of it."""
        async with self._write_lock:
            await self._send_all(data)

    async def play(self, acts: Iterable[Act], packet_type: bytes) -> None:
        """Send the acts in one write, apart from those that are to be split.

        Each message goes in a SoupBinTCP packet of `packet_type`. A "reset" act resets the
        connection, and the acts after it are not sent.
        """
        unsent = b""
        async with self._write_lock:
            for act in acts:
                data = frame(packet_type + act.data) if act.kind == "message" else act.data
                if act.kind == "reset":
                    await self._send_all(unsent)
                    self.close()
                    return
                if act.piece:
                    await self._send_all(unsent)
                    unsent = b""
                    await self._send_in_pieces(data, act.piece)
                else:
                    unsent += data
            await self._send_all(unsent)

    async def _send_in_pieces(self, data: bytes, piece_bytes: int) -> None:
        size = max(piece_bytes, len(data) // PIECES_WANTED)
        for start in range(0, len(data), size):
            await trio.sleep(PIECE_GAP_SECONDS)
            await self._send_all(data[start : start + size])

    async def _send_all(self, data: bytes) -> None:
        """Send and log the bytes, without the lock. Drop what a broken connection will not take."""
        with suppress(OSError, trio.ClosedResourceError):
            while data:
                sent = await self._socket.send(data[:WRITE_BYTES])
                self._traffic.note(self._local_address, self._remote_address, data[:sent])
                data = data[sent:]

    async def listen(self, on_packet: Callable[[Message], None]) -> None:
        """Pass each SoupBinTCP packet that arrives to `on_packet`, until the connection ends.

        `on_packet` raises `PeerError` at a packet that should not have come, which sets `breach`.
        """
        unfinished = b""
        while data := await self.read():
            bodies, unfinished = split(unfinished + data)
            for body in bodies:
                try:
                    on_packet(decode_packet(body))
                except PeerError as error:
                    if self.breach is None:
                        self.breach = f"it sent a bad packet: {error}"

    async def read(self) -> bytes:
        """Return the next bytes that arrive, or empty bytes once the connection is over."""
        try:
            data = await self._socket.recv(READ_BYTES)
        except (OSError, trio.ClosedResourceError):
            return b""
        self._traffic.note(self._remote_address, self._local_address, data)
        return data

    def finish_writing(self) -> None:
        """Close our half of the connection. The other side's bytes can still be read."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """Close the connection with a reset, which leaves no port in TIME_WAIT."""
        reset_on_close(self._socket)
        self._socket.close()
