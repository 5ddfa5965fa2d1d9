"""One TCP connection to whatever is under test, and a record of all the traffic."""

import socket
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import BytesIO

import trio

from ...gateway.captures.recorder import CASE_MARK, Recorder
from ...gateway.network.sockets import Address
from ...gateway.system import reset_on_close
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.soup.packets import decode_packet, frame, split
from .cases.acts import Act

PIECE_GAP_SECONDS = 0.002
PIECES_MAX = 100
TRAFFIC_MAX = 20_000


class TrafficLog:
    def __init__(self) -> None:
        self._sent: deque[tuple[bool, Address, Address, bytes]] = deque(maxlen=TRAFFIC_MAX)

    def note(
        self, source: Address, destination: Address, data: bytes, is_udp: bool = False
    ) -> None:
        self._sent.append((is_udp, source, destination, data))

    def pcapng(self) -> bytes:
        recorder, opened = Recorder(file := BytesIO(), [CASE_MARK]), set[frozenset[Address]]()
        for is_udp, source, destination, data in self._sent:
            if is_udp:
                recorder.datagram(source, destination, data)
                continue
            if (ends := frozenset((source, destination))) not in opened:
                opened.add(ends)
                recorder.wire.shake_hands(source, destination)
            recorder.wire.data(source, destination, data)
        return file.getvalue()


class RawConnection:
    def __init__(self, sock: trio.socket.SocketType, traffic: TrafficLog) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._socket, self._traffic = sock, traffic
        self._ends: tuple[Address, Address] = sock.getsockname()[:2], sock.getpeername()[:2]
        self.breach: str | None = None  # The first
        self._writing = trio.Lock()

    async def write(self, data: bytes) -> None:
        """If the other side has gone, reading will show it."""
        async with self._writing:
            await self._write(data)

    async def _write(self, data: bytes) -> None:
        with suppress(OSError, trio.ClosedResourceError):
            while data:
                taken = await self._socket.send(data[: 1 << 15])
                self._traffic.note(*self._ends, data[:taken])
                data = data[taken:]

    async def play(self, acts: Iterable[Act], packet_type: bytes) -> None:
        """In one write, apart from those that are to be split."""
        waiting = b""
        async with self._writing:
            for act in acts:
                data = frame(packet_type + act.data) if act.kind == "message" else act.data
                if not act.piece and act.kind != "reset":
                    waiting += data
                    continue
                await self._write(waiting)
                waiting = b""
                if act.kind == "reset":
                    self.close()
                    return
                size = max(act.piece, len(data) // PIECES_MAX)
                for start in range(0, len(data), size):
                    await trio.sleep(PIECE_GAP_SECONDS)
                    await self._write(data[start : start + size])
            await self._write(waiting)

    async def listen(self, take: Callable[[Message], None]) -> None:
        """Until the end. `take` raises `PeerError` at a packet that should not have come."""
        unread = b""
        while data := await self.read():
            bodies, unread = split(unread + data)
            for body in bodies:
                try:
                    take(decode_packet(body))
                except PeerError as error:
                    self.breach = self.breach or f"it sent a bad packet: {error}"

    async def read(self) -> bytes:
        try:
            data = await self._socket.recv(1 << 16)
        except (OSError, trio.ClosedResourceError):
            return b""
        self._traffic.note(*self._ends[::-1], data)
        return data

    def finish_writing(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """With a reset, which leaves no port waiting."""
        reset_on_close(self._socket)
        self._socket.close()


Traffic = TrafficLog  # TEMPORARY
