"""Makes up the frames around payloads, with true checksums and sequence numbers."""

import struct
from collections.abc import Callable
from functools import lru_cache
from ipaddress import ip_address
from itertools import count

from ..items import Address
from .network import ACK, FIN, PSH, RST, SYN, TCP, UDP, Segment
from .tags import IPV4, IPV6

SEGMENT_BYTES_MAX = 1 << 15


def checksum(data: bytes) -> int:
    """The ones' complement sum of 16-bit words is the whole number modulo 65,535."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


@lru_cache(4096)
def _hosts(source: str, destination: str) -> bytes:
    packed = [ip_address(x.partition("%")[0] or "0.0.0.0").packed for x in (source, destination)]
    return b"".join(each.rjust(max(map(len, packed)), b"\0") for each in packed)


def build_frame(segment: Segment) -> bytes:
    transport, source, destination, payload, sequence, flags, _, acknowledged = segment
    head = struct.pack(">HH", source[1], destination[1])
    if transport == TCP:
        options = b"\1\3\3\x0e" * bool(flags & SYN)  # A window too wide to look full
        offset = (20 + len(options)) << 2
        head += struct.pack(">IIBBH", sequence, acknowledged, offset, flags, 0xFFFF)
        payload = bytes(2) + options + payload
    else:
        head += struct.pack(">H", 8 + len(payload))
    length, hosts = len(head) + 2 + len(payload), _hosts(source[0], destination[0])
    total = checksum(hosts + struct.pack(">HH", transport, length) + head + payload)
    if transport == UDP:
        total = total or 0xFFFF  # RFC 768: in UDP alone, 0 means that there is none.
    inner = head + total.to_bytes(2) + payload
    if len(hosts) > 8:
        return (
            bytes(12) + struct.pack(">HIHBB", IPV6, 6 << 28, length, transport, 64) + hosts + inner
        )
    ip = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, transport)
    return bytes(12) + IPV4.to_bytes(2) + ip + checksum(ip + hosts).to_bytes(2) + hosts + inner


class FrameWriter:
    """Gives `write` the frames of datagrams and connections, handshakes included."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._sent: dict[tuple[Address, Address], int] = {}
        self._connections = count(1)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        self._write(build_frame(Segment(UDP, source, destination, data)))

    def shake_hands(self, client: Address, server: Address) -> None:
        first = next(self._connections) * 1_000_003  # So that reused ports are told apart
        self._sent[client, server] = self._sent[server, client] = first
        self._segment(client, server, SYN)
        self._segment(server, client, SYN | ACK)
        self._segment(client, server, ACK)

    def data(self, source: Address, destination: Address, data: bytes) -> None:
        for start in range(0, len(data), SEGMENT_BYTES_MAX):
            self._segment(source, destination, PSH | ACK, data[start : start + SEGMENT_BYTES_MAX])

    def leave_hole(self, source: Address, destination: Address) -> None:
        """Leaves a hole, which a reader takes for a segment that was not captured."""
        self._sent[source, destination] += 1

    def close(self, first: Address, second: Address, is_reset: bool = False) -> None:
        self._segment(first, second, (RST if is_reset else FIN) | ACK)
        if not is_reset:
            self._segment(second, first, FIN | ACK)
            self._segment(first, second, ACK)
        del self._sent[first, second], self._sent[second, first]

    lose = leave_hole  # TEMPORARY
    part = close  # TEMPORARY

    def _segment(
        self, source: Address, destination: Address, flags: int, data: bytes = b""
    ) -> None:
        sequence, acknowledged = self._sent[source, destination], self._sent[destination, source]
        self._sent[source, destination] += len(data) + bool(flags & (SYN | FIN))
        segment = Segment(TCP, source, destination, data, sequence % 2**32, flags)
        self._write(
            build_frame(segment._replace(acknowledged=acknowledged % 2**32 * bool(flags & ACK)))
        )


Wire = FrameWriter  # TEMPORARY
