"""Parses the headers that can stand between a link layer and IP: tags, labels and tunnels."""

import struct
from typing import NamedTuple

# EtherTypes
IPV4 = 0x0800
IPV6 = 0x86DD
ETHERNET = 0x6558  # A whole Ethernet frame, inside a tunnel
MPLS = 0x8847
MPLS_MULTICAST = 0x8848
ERSPAN_2 = 0x88BE
ERSPAN_3 = 0x22EB
ARISTA = 0xD28B
PPP = 0x880B
PPPOE = 0x8864
MACSEC = 0x88E5
NSH = 0x894F
TRILL = 0x22F3
ETHERNET_LENGTH_MAX = 1500  # Up to here, the field is an IEEE 802.3 length, not an EtherType.

# Tags that end in the next EtherType, and their lengths including it
TAG_BYTES = {
    **dict.fromkeys((0x8100, 0x88A8, 0x9100, 0x9200, 0x9300), 4),  # VLANs
    0x88E7: 18,  # Provider backbone bridging (802.1ah), with the customer's addresses
    0x8926: 6,  # Cisco's VN-Tag
    0x893F: 8,  # A port extender's E-Tag (802.1BR)
    0x8909: 8,  # Cisco's metadata, for a security group
    0x892F: 6,  # High-availability Seamless Redundancy
    0xF1C1: 6,  # Frame replication (802.1CB)
}
# ARP, Wake-on-LAN, RARP, flow control, LACP, PPPoE discovery, 802.1X, LLDP, PTP, CFM and loopback
NEVER_IP = {0x0806, 0x0842, 0x8035, 0x8808, 0x8809, 0x8863, 0x888E, 0x88CC, 0x88F7, 0x8902, 0x9000}

NEXT_PROTOCOLS = {1: IPV4, 2: IPV6, 3: ETHERNET, 4: NSH, 5: MPLS}  # In NSH and VXLAN-GPE
PPP_PROTOCOLS = {0x21: IPV4, 0x57: IPV6, 0x281: MPLS, 0x283: MPLS_MULTICAST}
ARISTA_TIMESTAMP_BYTES = {0x10: 8, 0x20: 6}  # By the format in its version
SNAP_HEADERS = b"\xaa\xaa\3\0\0\0", b"\xaa\xaa\3\0\0\xf8"
TRAILER_BYTES_MAX = 64

NOT_IP = "frames that are not IP"
UNKNOWN_ETHER_TYPE = "frames of an EtherType that is not supported"


class TagHeader(NamedTuple):
    """What is needed to step over one header."""

    next_ether_type: int
    length: int
    varying: tuple[range, ...] = ()  # Its bytes that differ from frame to frame


def parse_header(ether_type: int, frame: bytes, start: int, wire_end: int) -> TagHeader | str:
    """Parse the header that `ether_type` announces at `start`, or return why the frame is left out.

    `wire_end` is where the frame ended on the wire, which may be beyond the captured bytes.
    """

    def word(offset: int) -> int:
        """Return the 16 bits that stand `offset` bytes into the header."""
        return int(struct.unpack_from(">H", frame, start + offset)[0])

    if ether_type == ETHERNET:
        return TagHeader(word(12), 14, (range(12),))
    if length := TAG_BYTES.get(ether_type):
        return TagHeader(word(length - 2), length, (range(length - 2),))
    if ether_type in (MPLS, MPLS_MULTICAST):
        is_last_label = frame[start + 2] & 1
        if is_last_label:
            return _parse_last_mpls_label(frame, start + 4, wire_end)
        return TagHeader(MPLS, 4)
    if ether_type == ARISTA:
        is_timestamp = word(0) == 1
        width = ARISTA_TIMESTAMP_BYTES.get(word(2) & 0xF0) if is_timestamp else None
        if not width:
            return "frames with an Arista header that is not a timestamp"
        return TagHeader(word(4 + width), 6 + width, (range(4, 4 + width),))
    if ether_type == ERSPAN_2:
        return TagHeader(ETHERNET, 8)
    if ether_type == ERSPAN_3:
        flags = word(10)
        has_subheader = flags & 1
        frame_type = flags >> 10 & 31
        length = 20 if has_subheader else 12
        next_ether_type = IPV4 if frame_type == 2 else ETHERNET
        return TagHeader(next_ether_type, length, (range(4, 8), range(12, length)))
    if ether_type in (PPP, PPPOE):
        return _parse_ppp(frame, start, 6 if ether_type == PPPOE else 0)
    if ether_type == MACSEC:
        if frame[start] & 0x0C:
            return "frames that MACsec has encrypted"
        has_channel_identifier = frame[start] & 0x20
        length = 14 if has_channel_identifier else 6
        return TagHeader(word(length), length + 2, (range(2, 6),))
    if ether_type == NSH and frame[start + 3] in NEXT_PROTOCOLS:
        return TagHeader(NEXT_PROTOCOLS[frame[start + 3]], 4 * max(2, word(0) & 0x3F))
    if ether_type == TRILL:
        # RFC 7780 has one word of flags, and reserves RFC 6325's longer options.
        return TagHeader(ETHERNET, 10 if word(0) & 0x40 else 6)
    if ether_type <= ETHERNET_LENGTH_MAX and frame.startswith(SNAP_HEADERS, start):
        return TagHeader(word(6), 8)
    if ether_type <= ETHERNET_LENGTH_MAX or ether_type in NEVER_IP:
        return NOT_IP
    return UNKNOWN_ETHER_TYPE


def _parse_ppp(frame: bytes, start: int, pppoe_bytes: int) -> TagHeader | str:
    """Parse a PPP header, together with the `pppoe_bytes` of any PPPoE header in front of it."""
    length = pppoe_bytes
    if frame.startswith(b"\xff\3", start + length):  # An address and a control byte
        length += 2
    width = 1 if frame[start + length] & 1 else 2  # A leading zero may be left out.
    protocol = int.from_bytes(frame[start + length : start + length + width])
    if protocol in PPP_PROTOCOLS:
        return TagHeader(PPP_PROTOCOLS[protocol], length + width)
    is_control_protocol = protocol & 0x8000
    return NOT_IP if is_control_protocol else "PPP frames of a protocol that is not supported"


def _parse_last_mpls_label(frame: bytes, start: int, wire_end: int) -> TagHeader | str:
    """Return the last MPLS label as a header, and guess what follows it from the bytes at `start`.

    MPLS does not say whether it carries IP or an Ethernet pseudowire (RFC 4448).
    A MAC address may begin like an IP header or like the pseudowire's optional control word.
    `IPV4` stands for either IP version here, since the IP reader looks at the version itself.
    """
    version = frame[start] >> 4
    if version in (4, 6) and _has_ip_length(frame, start, wire_end):
        return TagHeader(IPV4, 4)
    if version == 0 and _is_ethernet(frame, start + 4):
        return TagHeader(ETHERNET, 8, (range(4, 8),))
    if _is_ethernet(frame, start):
        return TagHeader(ETHERNET, 4)
    if version in (4, 6):
        return TagHeader(IPV4, 4)
    return "MPLS frames that hold neither IP nor an Ethernet pseudowire"


def _has_ip_length(frame: bytes, start: int, wire_end: int) -> bool:
    """Return whether the bytes at `start`, read as an IP header, give the length that remains."""
    if frame[start] >> 4 == 6:
        length = 40 + int.from_bytes(frame[start + 4 : start + 6])
    else:
        length = int.from_bytes(frame[start + 2 : start + 4])
    fills_the_frame = 0 <= wire_end - start - length <= TRAILER_BYTES_MAX
    return fills_the_frame and not _is_ethernet_around_ipv4(frame, start, wire_end)


def _is_ethernet_around_ipv4(frame: bytes, start: int, wire_end: int) -> bool:
    """Return whether this is an Ethernet header, and then an IPv4 packet that fills the frame."""
    length = int.from_bytes(frame[start + 16 : start + 18])
    is_ipv4 = frame.startswith(b"\x08\0\x45", start + 12)
    return is_ipv4 and 0 <= wire_end - start - 14 - length <= TRAILER_BYTES_MAX


def _is_ethernet(frame: bytes, start: int) -> bool:
    """Return whether the bytes at `start` look like an Ethernet header with a known EtherType."""
    ether_type = int.from_bytes(frame[start + 12 : start + 14])
    if ether_type in (IPV4, IPV6):
        version = int.from_bytes(frame[start + 14 : start + 15]) >> 4
        return version == (4 if ether_type == IPV4 else 6)
    return (
        ether_type in TAG_BYTES
        or ether_type in NEVER_IP
        or ether_type in (MPLS, MPLS_MULTICAST, PPPOE, ARISTA)
    )
