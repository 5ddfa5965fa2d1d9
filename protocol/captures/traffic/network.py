"""From a frame to its TCP or UDP payload, through any tags and tunnels around it."""

import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from ..items import Address
from . import tags
from .tags import ETHERNET, IPV4, IPV6, NOT_IP

IP_IN_IP, TCP, UDP, IPV6_IN_IP, GRE = 4, 6, 17, 41, 47
ESP, AUTHENTICATION, ETHER_IP, MPLS_IN_IP, ETHERNET_IN_IP = 50, 51, 97, 137, 143
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
IPV6_EXTENSIONS, IPV6_FRAGMENT = (0, 43, 60), 44

VXLAN_PORTS, VXLAN_GPE_PORT, GENEVE_PORT, MPLS_PORT = (4789, 8472), 4790, 6081, 6635
TUNNEL_PORTS = {*VXLAN_PORTS, VXLAN_GPE_PORT, GENEVE_PORT, MPLS_PORT}
# By IP protocol: the EtherType of what is inside, and the length of the header before it
IP_TUNNELS = {
    IP_IN_IP: (IPV4, 0),
    IPV6_IN_IP: (IPV6, 0),
    ETHER_IP: (ETHERNET, 2),
    MPLS_IN_IP: (tags.MPLS, 0),
    ETHERNET_IN_IP: (ETHERNET, 0),
}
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


def _has_ether_type(frame: bytes, offset: int) -> bool:
    """In a MoldUDP64 packet, the first message's length would stand there, and be smaller."""
    return int.from_bytes(frame[offset : offset + 2]) > tags.LENGTH_MAX


def _begins_with_a_name(frame: bytes, start: int) -> bool:
    """A MoldUDP64 packet does, which is its session's."""
    name = frame[start : start + 10].strip(b"\0")
    return name.isascii() and name.decode().isprintable()


class Dissection:
    """`found` is what the frame carries, or why it is of no use."""

    def __init__(self, link_type: int, frame: bytes, lost: int = 0) -> None:
        self.start = 0  # Of the header in hand, and at last of the payload
        self.varying: list[range] = []  # Bytes that differ from frame to frame, and that we ignore
        self.detail = ""  # Of why it is of no use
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
        found = tags.read_tag(kind, self._frame, self.start, self._end)
        if isinstance(found, str):
            if found == tags.UNKNOWN:
                self.detail = f"0x{kind:04X}"
            return found
        for each in found.varying:
            self._ignore(each.start, len(each))
        self.start += found.length
        return found.following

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
        while transport == AUTHENTICATION:  # IPsec's signature, which hides nothing
            transport, words = self._read("BB")
            self._ignore(8, 4 * words)
            self.start += 8 + 4 * words
        if transport in IP_TUNNELS:
            kind, length = IP_TUNNELS[transport]
            self.start += length
            return kind
        if transport == GRE:
            bits, kind = self._read(">HH")
            optional = 4 * (bits & 0xB000).bit_count()  # A checksum, a key and a sequence number
            if kind == tags.PPP and bits & 0x87 == 0x81:  # PPTP adds an acknowledgment.
                optional += 4
            self._ignore(4, optional)
            self.start += 4 + optional
            is_erspan_1 = kind == tags.ERSPAN_2 and not bits & 0x1000
            return ETHERNET if is_erspan_1 else kind
        if transport == ESP:
            return "packets that IPsec has encrypted"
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
        if flags & RST:  # Its payload is a reason for people to read, and no part of the stream.
            return Segment(TCP, *ends, b"", sequence, flags & (RST | ACK), 0, acknowledged)
        payload, missing = self._payload()
        return Segment(TCP, *ends, payload, sequence, flags, missing, acknowledged)

    def _tunnel(self, port: int) -> int | None:
        """Step over a tunnel's header. A feed may use the same port, so the content must fit."""
        frame, start = self._frame, self.start
        if port not in TUNNEL_PORTS or len(frame) < start + 8:
            return None
        bits, kind = self._read(">BxH")
        # VXLAN defines one flag, and reserves the rest of its first word.
        if (
            port in VXLAN_PORTS
            and bits & 8
            and (bits & 0x7F == 8 or _has_ether_type(frame, start + 20))
        ):
            self.start += 8
            return ETHERNET
        if port == VXLAN_GPE_PORT and bits & 0x3C == 0x0C and kind & 0xFF in tags.NEXT_PROTOCOLS:
            self.start += 8
            return tags.NEXT_PROTOCOLS[kind & 0xFF]
        if port == MPLS_PORT and not _begins_with_a_name(frame, start):
            return tags.MPLS
        if port == GENEVE_PORT and bits < 64 and kind in (ETHERNET, IPV4, IPV6):
            self._ignore(8, 4 * bits)
            self.start += 8 + 4 * bits
            return kind
        return None
