"""One path for MoldUDP64 packets, with whatever impairs it."""

import logging
import socket
from collections.abc import Sequence
from ipaddress import ip_address

from ...engine.errors import InvalidError
from ..sequencing.standing_faults import Faults
from .sockets import Address
from .taps import Tap

log = logging.getLogger(__name__)


def sending_socket(destination: Address, interface: str, ttl: int) -> socket.socket:
    """Multicast leaves by the interface that has the address `interface`."""
    address = ip_address(destination[0])
    sock = socket.socket(
        socket.AF_INET6 if address.version == 6 else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        if address.is_multicast:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        sock.bind((destination[0] if address.is_loopback else "", 0))
    except OSError as error:
        sock.close()
        how = f" by the interface {interface}" * address.is_multicast
        raise InvalidError(f"cannot send MoldUDP64 to {destination[0]}{how}: {error}") from None
    sock.setblocking(False)
    return sock


class Line:
    def __init__(self, name: str, sock: socket.socket, faults: Faults, taps: Sequence[Tap]) -> None:
        self.name, self.socket = name, sock
        self.address: Address = sock.getsockname()[:2]
        self._faults, self._taps = faults, taps
        self._late: tuple[bytes, Address] | None = None  # It will follow the next packet.
        self._last_error = ""

    def send(self, packet: bytes, to: Address) -> None:
        late, self._late, copies = self._late, None, 1
        if self._faults.standing and (found := self._faults.on_line(self.name)):
            lost, doubled, delayed = (
                found.chance.random() * 100 < rate
                for rate in (found.fault.loss, found.fault.duplicate, found.fault.reorder)
            )
            found.uses_left -= lost or doubled or delayed
            copies = 0 if lost else 1 + doubled
            if copies and delayed and not late:
                self._late, copies = (packet, to), copies - 1
        for _ in range(copies):
            self._put(packet, to)
        if late:
            self._put(*late)

    def _put(self, packet: bytes, to: Address) -> None:
        """A packet that cannot leave is lost like any other, and can be asked for."""
        try:
            self.socket.sendto(packet, to)
        except OSError as error:
            if str(error) != self._last_error:
                log.warning("mold %s: cannot send to %s:%d: %s", self.name, *to[:2], error.strerror)
            self._last_error = str(error)
            return
        for tap in self._taps:
            tap.datagram(self.address, to[:2], packet)
