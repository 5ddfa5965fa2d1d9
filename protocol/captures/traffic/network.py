"""Dissects a frame down to its TCP or UDP payload, through any tags and tunnels around it."""

import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from ..items import Address
from . import tags
from .tags import ETHERNET, IPV4, IPV6, NOT_IP

# IP's protocol numbers
IP_IN_IP = 4
TCP = 6
UDP = 17
IPV6_IN_IP = 41
IPV6_FRAGMENT = 44
GRE = 47
IPSEC_ENCRYPTION = 50
IPSEC_AUTHENTICATION = 51
ETHER_IP = 97
MPLS_IN_IP = 137
ETHERNET_IN_IP = 143
IPV6_EXTENSIONS = 0, 43, 60  # Hop-by-hop options, routing, and destination options

# TCP's flags
FIN = 1
SYN = 2
RST = 4
PSH = 8
ACK = 16

# The UDP ports of tunnels
VXLAN_PORTS = 4789, 8472
VXLAN_GPE_PORT = 4790
GENEVE_PORT = 6081
MPLS_PORT = 6635
TUNNEL_PORTS = {*VXLAN_PORTS, VXLAN_GPE_PORT, GENEVE_PORT, MPLS_PORT}

# By IP protocol: the EtherType of what is inside, and the length of the header before it
IP_TUNNELS = {
    IP_IN_IP: (IPV4, 0),
    IPV6_IN_IP: (IPV6, 0),
    ETHER_IP: (ETHERNET, 2),
    MPLS_IN_IP: (tags.MPLS, 0),
    ETHERNET_IN_IP: (ETHERNET, 0),
}
HEADERS_MAX = 16

RAW_IP = 101  # The link type of a frame that begins with its IP header
# By link type: where the EtherType is, if there is one, and where the payload begins.
LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    **dict.fromkeys((0, 108), (None, 4)),  # Loopback
    **dict.fromkeys((12, 14, RAW_IP, 228, 229), (None, 0)),  # Raw IP
}

TOO_SHORT = "frames that end inside their headers"


class Segment(NamedTuple):
    """A TCP segment or a UDP datagram."""

    transport: int  # TCP or UDP
    source: Address
    destination: Address
    payload: bytes
    sequence: int = 0
    flags: int = 0
    missing: int = 0  # Bytes of the payload that the capture left out
    acknowledged: int = 0


class IpFragment(NamedTuple):
    """One piece of an IP packet."""

    transport: int
    hosts: tuple[bytes, bytes]  # The source and the destination, packed
    identity: int  # Shared by the fragments of one packet
    offset: int
    is_last: bool
    payload: bytes
    missing: int  # Bytes of the payload that the capture left out


# What a frame carries, or the ledger's reason for leaving it out
FrameContents = Segment | IpFragment | str
EtherType = int


@lru_cache(4096)
def _host_name(packed: bytes) -> str:
    """Return a packed IP address as text."""
    return str(ip_address(packed))


def _has_ether_type(frame: bytes, offset: int) -> bool:
    """Return whether the two bytes at `offset` are large enough to be an EtherType.

    In a MoldUDP64 packet, the first message's length would stand there, and be smaller.
    """
    return int.from_bytes(frame[offset : offset + 2]) > tags.ETHERNET_LENGTH_MAX


def _has_session_name(frame: bytes, offset: int) -> bool:
    """Return whether ten bytes of text stand at `offset`, as at the start of a MoldUDP64 packet."""
    name = frame[offset : offset + 10].strip(b"\0")
    return name.isascii() and name.decode().isprintable()


class Dissection:
    """Walks one frame's headers when it is made, and holds the result in `contents`.

    Each `_read_*` method reads the header at `offset`, and moves `offset` past it. It returns the
    frame's contents if those are now known, or else the EtherType of the next header.
    """

    def __init__(self, link_type: int, frame: bytes, uncaptured: int = 0) -> None:
        self.offset = 0  # Of the header being read, and in the end of the payload
        self.varying: list[range] = []  # Header bytes that differ from frame to frame, unused here
        self.reason_detail = ""  # Adds to the reason, if the frame is left out
        self._frame = frame
        self._wire_end = len(frame) + uncaptured  # Where the packet ended before it was truncated
        try:
            self.contents = self._read_frame(link_type)
        except (struct.error, IndexError):
            self.contents = TOO_SHORT

    def _unpack(self, fields: str, offset: int = 0) -> tuple[int, ...]:
        """Unpack `struct` fields from the current header, `offset` bytes into it."""
        return struct.unpack_from(fields, self._frame, self.offset + offset)

    def _mark_varying(self, offset: int, count: int) -> None:
        """Note `count` bytes of the current header that the fast path must leave out of its key."""
        self.varying.append(range(self.offset + offset, self.offset + offset + count))

    def _read_frame(self, link_type: int) -> FrameContents:
        """Read the link layer, and then one header after another."""
        if link_type not in LINKS:
            return f"frames of link type {link_type}, which is not supported"
        ether_type_offset, link_header_length = LINKS[link_type]
        self._mark_varying(0, ether_type_offset or 0)
        if ether_type_offset is None:
            ether_type = IPV4  # `_read_ip` tells the version for itself.
        else:
            [ether_type] = self._unpack(">H", ether_type_offset)
        self.offset = link_header_length
        for _ in range(HEADERS_MAX):
            result = self._read_ip() if ether_type in (IPV4, IPV6) else self._read_tag(ether_type)
            if not isinstance(result, EtherType):
                return result
            ether_type = result
        return f"frames with more than {HEADERS_MAX} tags and tunnels"

    def _read_tag(self, ether_type: EtherType) -> EtherType | str:
        """Read a header that is not IP's, such as a VLAN tag or an MPLS label."""
        header = tags.parse_header(ether_type, self._frame, self.offset, self._wire_end)
        if isinstance(header, str):
            if header == tags.UNKNOWN_ETHER_TYPE:
                self.reason_detail = f"0x{ether_type:04X}"
            return header
        for varying in header.varying:
            self._mark_varying(varying.start, len(varying))
        self.offset += header.length
        return header.next_ether_type

    def _read_ip(self) -> FrameContents | EtherType:
        """Read an IPv4 or IPv6 header, and then the transport's, unless this is a fragment."""
        frame = self._frame
        start = self.offset
        version = frame[start] >> 4
        identity = fragment_offset = has_more_fragments = 0
        if version == 4:
            length, identity, fragment_bits, transport = self._unpack(">2xHHHxB")
            hosts = frame[start + 12 : start + 16], frame[start + 16 : start + 20]
            fragment_offset = (fragment_bits & 0x1FFF) * 8
            has_more_fragments = fragment_bits & 0x2000
            self._mark_varying(4, 2)  # The identity
            self._mark_varying(10, 2)  # The checksum
            header_words = frame[start] & 15
            self.offset += max(20, header_words * 4)
        elif version == 6:
            payload_length, transport = self._unpack(">4xHB")
            hosts = frame[start + 8 : start + 24], frame[start + 24 : start + 40]
            length = 40 + payload_length if payload_length else 0
            self.offset += 40
            while transport in IPV6_EXTENSIONS:
                transport, extra_words = self._unpack("BB")
                self.offset += 8 + extra_words * 8
            if transport == IPV6_FRAGMENT:
                transport, fragment_bits, identity = self._unpack(">BxHI")
                fragment_offset = fragment_bits & ~7
                has_more_fragments = fragment_bits & 1
                self.offset += 8
        else:
            return NOT_IP
        if self.offset > len(frame):
            return TOO_SHORT
        if length:  # It is 0 when the network card does the segmenting.
            self._wire_end = start + length
            self._frame = frame[: self._wire_end]  # That drops any trailer or padding.
        if fragment_offset or has_more_fragments:
            payload, missing = self._payload()
            is_last = not has_more_fragments
            return IpFragment(
                transport, hosts, identity, fragment_offset, is_last, payload, missing
            )
        return self._read_transport(transport, hosts)

    def _payload(self) -> tuple[bytes, int]:
        """Return the bytes after the headers, and how many more the capture left out."""
        payload = self._frame[self.offset : self._wire_end]
        return payload, max(0, self._wire_end - self.offset - len(payload))

    def _read_transport(
        self, transport: int, hosts: tuple[bytes, bytes]
    ) -> FrameContents | EtherType:
        """Read the header that follows IP's: TCP, UDP or a tunnel."""
        while transport == IPSEC_AUTHENTICATION:  # A signature, which hides nothing
            transport, extra_words = self._unpack("BB")
            self._mark_varying(8, 4 * extra_words)
            self.offset += 8 + 4 * extra_words
        if transport in IP_TUNNELS:
            ether_type, length = IP_TUNNELS[transport]
            self.offset += length
            return ether_type
        if transport == GRE:
            return self._read_gre()
        if transport == IPSEC_ENCRYPTION:
            return "packets that IPsec has encrypted"
        if transport not in (TCP, UDP):
            return "packets that are neither TCP nor UDP"
        source_port, destination_port = self._unpack(">HH")
        source = _host_name(hosts[0]), source_port
        destination = _host_name(hosts[1]), destination_port
        if transport == UDP:
            return self._read_udp(source, destination)
        return self._read_tcp(source, destination)

    def _read_gre(self) -> EtherType:
        flags, ether_type = self._unpack(">HH")
        optional_bytes = 4 * (flags & 0xB000).bit_count()  # A checksum, a key, a sequence number
        if ether_type == tags.PPP and flags & 0x87 == 0x81:  # PPTP adds an acknowledgment.
            optional_bytes += 4
        self._mark_varying(4, optional_bytes)
        self.offset += 4 + optional_bytes
        # ERSPAN I shares II's EtherType, but has no sequence number and no header of its own.
        is_erspan_1 = ether_type == tags.ERSPAN_2 and not flags & 0x1000
        return ETHERNET if is_erspan_1 else ether_type

    def _read_udp(self, source: Address, destination: Address) -> Segment | EtherType:
        self._mark_varying(6, 2)  # The checksum
        self.offset += 8
        if inner_ether_type := self._read_udp_tunnel(destination[1]):
            return inner_ether_type
        payload, missing = self._payload()
        return Segment(UDP, source, destination, payload, missing=missing)

    def _read_tcp(self, source: Address, destination: Address) -> Segment | str:
        if source == destination:
            return "TCP segments from a port to itself"
        sequence, acknowledged, data_offset, flags = self._unpack(">4xIIBB")
        header_words = data_offset >> 4
        self.offset += max(20, header_words * 4)
        if flags & RST:  # Its payload is a reason for people to read, and no part of the stream.
            flags &= RST | ACK
            return Segment(TCP, source, destination, b"", sequence, flags, 0, acknowledged)
        payload, missing = self._payload()
        return Segment(TCP, source, destination, payload, sequence, flags, missing, acknowledged)

    def _read_udp_tunnel(self, port: int) -> EtherType | None:
        """Read a tunnel's header, or return None if the UDP payload is not a tunnel's.

        A feed may use the same port as a tunnel, so the content must fit too.
        """
        frame = self._frame
        start = self.offset
        if port not in TUNNEL_PORTS or len(frame) < start + 8:
            return None
        first_byte, protocol = self._unpack(">BxH")
        if port in VXLAN_PORTS:
            # VXLAN defines one flag, and reserves the rest of its first word.
            has_flag = first_byte & 8
            has_only_flag = first_byte & 0x7F == 8
            if has_only_flag or (has_flag and _has_ether_type(frame, start + 20)):
                self.offset += 8
                return ETHERNET
        elif port == VXLAN_GPE_PORT:
            next_protocol = protocol & 0xFF
            if first_byte & 0x3C == 0x0C and next_protocol in tags.NEXT_PROTOCOLS:
                self.offset += 8
                return tags.NEXT_PROTOCOLS[next_protocol]
        elif port == MPLS_PORT:
            if not _has_session_name(frame, start):
                return tags.MPLS
        elif port == GENEVE_PORT:
            is_version_0 = first_byte < 64
            if is_version_0 and protocol in (ETHERNET, IPV4, IPV6):
                option_bytes = 4 * first_byte
                self._mark_varying(8, option_bytes)
                self.offset += 8 + option_bytes
                return protocol
        return None
