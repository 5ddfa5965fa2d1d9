"""Builds Ethernet frames around payloads, with true checksums and TCP sequence numbers."""

import struct
from collections.abc import Callable
from functools import lru_cache
from ipaddress import ip_address
from itertools import count

from ..items import Address
from .network import ACK, FIN, PSH, RST, SYN, TCP, UDP, Segment
from .tags import IPV4, IPV6

SEGMENT_BYTES_MAX = 1 << 15
MAC_ADDRESSES = bytes(12)
HOP_LIMIT = 64
DO_NOT_FRAGMENT = 0x4000
WINDOW_SCALE_OPTION = b"\1\3\3\x0e"  # The widest, so that an analyser never sees a full window


def checksum(data: bytes) -> int:
    """Return the Internet checksum of RFC 1071.

    The ones' complement sum of 16-bit words equals the whole of the data, as one number, modulo
    65,535.
    """
    padding = bytes(len(data) % 2)
    return -int.from_bytes(data + padding) % 0xFFFF


@lru_cache(4096)
def _packed_hosts(source: str, destination: str) -> bytes:
    """Return two IP addresses as an IP header has them. The shorter is padded to the longer."""
    packed = []
    for host in (source, destination):
        without_zone = host.partition("%")[0]
        packed.append(ip_address(without_zone or "0.0.0.0").packed)
    width = max(map(len, packed))
    return b"".join(address.rjust(width, b"\0") for address in packed)


def build_frame(segment: Segment) -> bytes:
    """Return the Ethernet frame that carries a TCP segment or a UDP datagram."""
    transport, source, destination, payload, sequence, flags, _, acknowledged = segment
    # The TCP or UDP packet is built in two halves, before and after its checksum.
    before = struct.pack(">HH", source[1], destination[1])
    if transport == TCP:
        options = WINDOW_SCALE_OPTION if flags & SYN else b""
        header_words = (20 + len(options)) // 4
        before += struct.pack(">IIBBH", sequence, acknowledged, header_words << 4, flags, 0xFFFF)
        after = bytes(2) + options + payload  # It begins with the urgent pointer.
    else:
        before += struct.pack(">H", 8 + len(payload))
        after = payload
    length = len(before) + 2 + len(after)
    hosts = _packed_hosts(source[0], destination[0])
    total = checksum(hosts + struct.pack(">HH", transport, length) + before + after)
    if transport == UDP and total == 0:
        total = 0xFFFF  # RFC 768: in UDP alone, 0 means that there is no checksum.
    packet = before + total.to_bytes(2) + after

    is_ipv6 = len(hosts) > 8
    if is_ipv6:
        header = struct.pack(">IHBB", 6 << 28, length, transport, HOP_LIMIT)
        return MAC_ADDRESSES + IPV6.to_bytes(2) + header + hosts + packet
    header = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, DO_NOT_FRAGMENT, HOP_LIMIT, transport)
    header += checksum(header + hosts).to_bytes(2)
    return MAC_ADDRESSES + IPV4.to_bytes(2) + header + hosts + packet


class FrameWriter:
    """Makes up the frames of UDP datagrams and TCP connections, and passes each to `write`."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._next_sequence: dict[tuple[Address, Address], int] = {}  # By source and destination
        self._connection_numbers = count(1)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        """Write one UDP datagram."""
        self._write(build_frame(Segment(UDP, source, destination, data)))

    def shake_hands(self, client: Address, server: Address) -> None:
        """Write the three segments that open a TCP connection."""
        # Each connection starts at its own number, so that a reader can tell reused ports apart.
        first = next(self._connection_numbers) * 1_000_003
        self._next_sequence[client, server] = first
        self._next_sequence[server, client] = first
        self._write_segment(client, server, SYN)
        self._write_segment(server, client, SYN | ACK)
        self._write_segment(client, server, ACK)

    def data(self, source: Address, destination: Address, data: bytes) -> None:
        """Write bytes on an open TCP connection, in as many segments as they need."""
        for start in range(0, len(data), SEGMENT_BYTES_MAX):
            payload = data[start : start + SEGMENT_BYTES_MAX]
            self._write_segment(source, destination, PSH | ACK, payload)

    def leave_hole(self, source: Address, destination: Address) -> None:
        """Skip a TCP sequence number, which a reader takes for a segment that was not captured."""
        self._next_sequence[source, destination] += 1

    def close(self, closer: Address, peer: Address, is_reset: bool = False) -> None:
        """Write the segments that end a TCP connection. `closer` is the end that goes first."""
        if is_reset:
            self._write_segment(closer, peer, RST | ACK)
        else:
            self._write_segment(closer, peer, FIN | ACK)
            self._write_segment(peer, closer, FIN | ACK)
            self._write_segment(closer, peer, ACK)
        del self._next_sequence[closer, peer]
        del self._next_sequence[peer, closer]

    def _write_segment(
        self, source: Address, destination: Address, flags: int, data: bytes = b""
    ) -> None:
        sequence = self._next_sequence[source, destination] % 2**32
        acknowledged = self._next_sequence[destination, source] % 2**32 if flags & ACK else 0
        self._next_sequence[source, destination] += len(data)
        if flags & (SYN | FIN):  # Each of them takes up one sequence number.
            self._next_sequence[source, destination] += 1
        segment = Segment(
            TCP, source, destination, data, sequence, flags, acknowledged=acknowledged
        )
        self._write(build_frame(segment))
