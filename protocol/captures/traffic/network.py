"""From a frame to its TCP or UDP payload, through any tags and tunnels around it."""

import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from ..items import Address

IP_IN_IP, TCP, UDP, IPV6_IN_IP, GRE = 4, 6, 17, 41, 47
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
IPV6_EXTENSIONS, IPV6_FRAGMENT = (0, 43, 60), 44

# EtherTypes
IPV4, IPV6, ETHERNET, MPLS, ARISTA = 0x0800, 0x86DD, 0x6558, 0x8847, 0xD28B
ERSPAN_2, ERSPAN_3 = 0x88BE, 0x22EB
VLAN_TAGS = (0x8100, 0x88A8, 0x9100)

VXLAN_PORTS, GENEVE_PORT = (4789, 8472), 6081
ARISTA_TIMESTAMP_BYTES = {0x10: 8, 0x20: 6}  # By the format in its version
RAW_IP = 101
HEADERS_MAX = 16

# By link type: where the EtherType is, if there is one, and where the payload begins.
LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    **dict.fromkeys((0, 108), (None, 4)),  # Loopback
    **dict.fromkeys((12, 14, RAW_IP, 228, 229), (None, 0)),
}

NOT_IP = "frames that are not IP"
TOO_SHORT = "frames that end inside their headers"


class Segment(NamedTuple):
    transport: int
    source: Address
    destination: Address
    payload: bytes
    sequence: int = 0
    flags: int = 0
    missing: int = 0  # Bytes of the payload that the capture left out
    acknowledged: int = 0


class Fragment(NamedTuple):
    transport: int
    hosts: tuple[bytes, bytes]
    identity: int
    offset: int
    is_last: bool
    payload: bytes
    missing: int


@lru_cache(4096)
def _host(packed: bytes) -> str:
    return str(ip_address(packed))


class Dissection:
    """`found` is what the frame carries, or why it is of no use."""

    def __init__(self, link_type: int, frame: bytes, lost: int = 0) -> None:
        self.start = 0  # Of the header in hand, and at last of the payload
        self.varying: list[range] = []  # Bytes that differ from frame to frame, and that we ignore
        self._frame, self._end = frame, len(frame) + lost
        try:
            self.found = self._dissect(link_type)
        except (struct.error, IndexError):
            self.found = TOO_SHORT

    def _read(self, fields: str, offset: int = 0) -> tuple[int, ...]:
        return struct.unpack_from(fields, self._frame, self.start + offset)

    def _ignore(self, offset: int, count: int) -> None:
        self.varying.append(range(self.start + offset, self.start + offset + count))

    def _dissect(self, link_type: int) -> Segment | Fragment | str:
        if link_type not in LINKS:
            return f"frames of link type {link_type}, which is not supported"
        at, length = LINKS[link_type]
        self._ignore(0, at or 0)
        kind, self.start = IPV4 if at is None else self._read(">H", at)[0], length
        for _ in range(HEADERS_MAX):
            found = self._ip() if kind in (IPV4, IPV6) else self._tag(kind)
            if not isinstance(found, int):
                return found
            kind = found
        return f"frames with more than {HEADERS_MAX} tags and tunnels"

    def _tag(self, kind: int) -> int | str:
        """Steps over a header, and gives the EtherType of what follows."""
        if kind == ETHERNET:
            self._ignore(0, 12)
            [kind], length = self._read(">H", 12), 14
        elif kind in VLAN_TAGS:
            [kind], length = self._read(">H", 2), 4
        elif kind == MPLS:
            kind, length = IPV4 if self._read("B", 2)[0] & 1 else MPLS, 4
        elif kind == ARISTA:
            subtype, version = self._read(">HH")
            if subtype != 1 or not (width := ARISTA_TIMESTAMP_BYTES.get(version & 0xF0)):
                return "frames with an Arista header that is not a timestamp"
            self._ignore(4, width)
            [kind], length = self._read(">H", 4 + width), 6 + width
        elif kind == ERSPAN_2:
            kind, length = ETHERNET, 8
        elif kind == ERSPAN_3:
            [bits] = self._read(">H", 10)
            kind, length = IPV4 if bits >> 10 & 31 == 2 else ETHERNET, 12 + 8 * (bits & 1)
            self._ignore(4, 4)
            self._ignore(12, length - 12)
        else:
            return NOT_IP
        self.start += length
        return kind

    def _ip(self) -> Segment | Fragment | str | int:
        frame, start = self._frame, self.start
        if frame[start] >> 4 == 4:
            length, identity, bits, transport = self._read(">2xHHHxB")
            hosts = frame[start + 12 : start + 16], frame[start + 16 : start + 20]
            offset, has_more = (bits & 0x1FFF) * 8, bits & 0x2000
            self._ignore(4, 2)
            self._ignore(10, 2)
            self.start += max(20, (frame[start] & 15) * 4)
        elif frame[start] >> 4 == 6:
            length, transport = self._read(">4xHB")
            hosts = frame[start + 8 : start + 24], frame[start + 24 : start + 40]
            length, self.start, offset, has_more, identity = (
                length and length + 40,
                start + 40,
                0,
                0,
                0,
            )
            while transport in IPV6_EXTENSIONS:
                transport, words = self._read("BB")
                self.start += 8 + words * 8
            if transport == IPV6_FRAGMENT:
                transport, bits, identity = self._read(">BxHI")
                offset, has_more, self.start = bits & ~7, bits & 1, self.start + 8
        else:
            return NOT_IP
        if self.start > len(frame):
            return TOO_SHORT
        if length:  # It is 0 when the network card does the segmenting.
            self._end = start + length
            self._frame = frame[: self._end]  # That drops any trailer or padding.
        if offset or has_more:
            return Fragment(transport, hosts, identity, offset, not has_more, *self._payload())
        return self._transport(transport, hosts)

    def _payload(self) -> tuple[bytes, int]:
        payload = self._frame[self.start : self._end]
        return payload, max(0, self._end - self.start - len(payload))

    def _transport(self, transport: int, hosts: tuple[bytes, bytes]) -> Segment | str | int:
        if transport in (IP_IN_IP, IPV6_IN_IP):
            return IPV4
        if transport == GRE:
            bits, kind = self._read(">HH")
            optional = 4 * (bits & 0xB000).bit_count()  # A checksum, a key and a sequence number
            self._ignore(4, optional)
            self.start += 4 + optional
            return ETHERNET if kind == ERSPAN_2 and not bits & 0x1000 else kind  # ERSPAN type I
        if transport not in (TCP, UDP):
            return "packets that are neither TCP nor UDP"
        ports = self._read(">HH")
        ends = (_host(hosts[0]), ports[0]), (_host(hosts[1]), ports[1])
        if transport == UDP:
            self._ignore(6, 2)
            self.start += 8
            if inner := self._tunnel(ports[1]):
                return inner
            payload, missing = self._payload()
            return Segment(UDP, *ends, payload, missing=missing)
        if ends[0] == ends[1]:
            return "TCP segments from a port to itself"
        sequence, acknowledged, words, flags = self._read(">4xIIBB")
        self.start += max(20, (words >> 4) * 4)
        payload, missing = self._payload()
        return Segment(TCP, *ends, payload, sequence, flags, missing, acknowledged)

    def _tunnel(self, port: int) -> int | None:
        if port not in (*VXLAN_PORTS, GENEVE_PORT) or len(self._frame) < self.start + 8:
            return None
        bits, kind = self._read(">BxH")
        if port in VXLAN_PORTS and bits & 0x7F == 8:
            self.start += 8
            return ETHERNET
        if port == GENEVE_PORT and bits < 64 and kind in (ETHERNET, IPV4, IPV6):
            self._ignore(8, 4 * bits)
            self.start += 8 + 4 * bits
            return kind
        return None
