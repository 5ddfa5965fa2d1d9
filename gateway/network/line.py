"""One path for MoldUDP64 packets, such as line A or B, with the fault that impairs it."""

import logging
import socket
from collections import deque
from collections.abc import Sequence
from ipaddress import ip_address

import trio

from ...engine.errors import InvalidError
from ..sequencing.active_faults import Faults
from .sockets import Address
from .taps import Tap

log = logging.getLogger(__name__)

STUCK_SECONDS = 0.25  # A line that takes nothing for this long no longer holds up the others.


def sending_socket(destination: Address, interface: str, ttl: int) -> socket.socket:
    """Open a UDP socket for sending to `destination`.

    Multicast leaves by the network interface that has the address `interface`.
    """
    address = ip_address(destination[0])
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    sock = socket.socket(family, socket.SOCK_DGRAM)
    try:
        if address.is_multicast:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        sock.bind((destination[0] if address.is_loopback else "", 0))
    except OSError as error:
        sock.close()
        how = f" by the interface {interface}" if address.is_multicast else ""
        raise InvalidError(f"cannot send MoldUDP64 to {destination[0]}{how}: {error}") from None
    sock.setblocking(False)
    return sock


class MoldLine:
    """Sends datagrams, and loses, duplicates or reorders them as the `impair` fault says."""

    def __init__(self, name: str, sock: socket.socket, faults: Faults, taps: Sequence[Tap]) -> None:
        self.name = name
        self.socket = sock
        self.address: Address = sock.getsockname()[:2]
        self._faults = faults
        self._taps = taps
        self._held_back: tuple[bytes, Address] | None = None  # It will follow the next packet.
        self._last_error = ""
        # Datagrams for which the socket has no room yet. Senders call `drain` before they add more.
        self.waiting: deque[tuple[bytes, Address]] = deque()
        self._is_stuck = False  # Until the socket takes a datagram, those that it refuses are lost.
        self._draining = trio.Lock()

    def send(self, packet: bytes, to: Address) -> None:
        """Send a packet through the line's fault, then any packet that was held back before it."""
        earlier = self._held_back
        self._held_back = None
        copies = 1
        if self._faults.active:
            copies, is_reordered = self._draw_impairment()
            if copies and is_reordered and not earlier:
                self._held_back = packet, to
                copies -= 1
        for _ in range(copies):
            self._send_datagram(packet, to)
        if earlier:
            self._send_datagram(*earlier)

    def _draw_impairment(self) -> tuple[int, bool]:
        """Return how many copies of the next packet to send, and whether one should come late.

        Harming the packet spends one of the `impair` fault's uses.
        """
        active = self._faults.on_line(self.name)
        if not active:
            return 1, False
        is_lost = active.rng.random() * 100 < active.fault.loss
        is_duplicated = active.rng.random() * 100 < active.fault.duplicate
        is_reordered = active.rng.random() * 100 < active.fault.reorder
        if is_lost or is_duplicated or is_reordered:
            active.uses_left -= 1
        if is_lost:
            return 0, False
        copies = 2 if is_duplicated else 1
        return copies, is_reordered

    async def drain(self) -> None:
        """Send the datagrams that are waiting, as fast as the network takes them."""
        if not self.waiting:
            return
        async with self._draining:
            while self.waiting:
                with trio.move_on_after(STUCK_SECONDS) as time_limit:
                    await trio.lowlevel.wait_writable(self.socket)
                self._is_stuck = time_limit.cancelled_caught
                while self.waiting and self._try_to_send(*self.waiting[0]):
                    self.waiting.popleft()

    def _send_datagram(self, packet: bytes, to: Address) -> None:
        if self.waiting or not self._try_to_send(packet, to):
            self.waiting.append((packet, to))

    def _try_to_send(self, packet: bytes, to: Address) -> bool:
        """Send one datagram. Return False if it must wait for room in the socket.

        One that cannot leave for another reason is lost like any other, and can be asked for.
        """
        try:
            self.socket.sendto(packet, to)
        except OSError as error:
            if isinstance(error, BlockingIOError) and not self._is_stuck:
                return False
            if str(error) != self._last_error:
                log.warning("mold %s: cannot send to %s:%d: %s", self.name, *to[:2], error.strerror)
            self._last_error = str(error)
            return True
        self._is_stuck = False
        for tap in self._taps:
            tap.datagram(self.address, to[:2], packet)
        return True
