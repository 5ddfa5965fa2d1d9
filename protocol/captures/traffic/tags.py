"""The headers that an EtherType can announce on the way to an IP packet."""

import struct
from typing import NamedTuple

# EtherTypes
IPV4, IPV6, ETHERNET, MPLS, MPLS_MULTICAST = 0x0800, 0x86DD, 0x6558, 0x8847, 0x8848
ERSPAN_2, ERSPAN_3, ARISTA = 0x88BE, 0x22EB, 0xD28B
PPP, PPPOE, MACSEC, NSH, TRILL = 0x880B, 0x8864, 0x88E5, 0x894F, 0x22F3
LENGTH_MAX = 1500  # Up to here, the field is an IEEE 802.3 length.

# Tags that end in the next EtherType, and their lengths with it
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
UNKNOWN = "frames of an EtherType that is not supported"


class Tag(NamedTuple):
    following: int  # The EtherType of what follows it
    length: int
    varying: tuple[range, ...] = ()  # Its bytes that differ from frame to frame


def read_tag(kind: int, frame: bytes, start: int, end: int) -> Tag | str:
    """Read the header at `start`, or return why not. `end` is where the frame ended on the wire."""

    def word(offset: int) -> int:
        return int(struct.unpack_from(">H", frame, start + offset)[0])

    if kind == ETHERNET:
        return Tag(word(12), 14, (range(12),))
    if length := TAG_BYTES.get(kind):
        return Tag(word(length - 2), length, (range(length - 2),))
    if kind in (MPLS, MPLS_MULTICAST):
        is_last_label = frame[start + 2] & 1
        return _after_labels(frame, start + 4, end) if is_last_label else Tag(MPLS, 4)
    if kind == ARISTA:
        if word(0) != 1 or not (width := ARISTA_TIMESTAMP_BYTES.get(word(2) & 0xF0)):
            return "frames with an Arista header that is not a timestamp"
        return Tag(word(4 + width), 6 + width, (range(4, 4 + width),))
    if kind == ERSPAN_2:
        return Tag(ETHERNET, 8)
    if kind == ERSPAN_3:
        bits = word(10)
        length = 20 if bits & 1 else 12
        following = IPV4 if bits >> 10 & 31 == 2 else ETHERNET
        return Tag(following, length, (range(4, 8), range(12, length)))
    if kind in (PPP, PPPOE):
        return _ppp(frame, start, 6 if kind == PPPOE else 0)
    if kind == MACSEC:
        if frame[start] & 0x0C:
            return "frames that MACsec has encrypted"
        length = 14 if frame[start] & 0x20 else 6
        return Tag(word(length), length + 2, (range(2, 6),))
    if kind == NSH and frame[start + 3] in NEXT_PROTOCOLS:
        return Tag(NEXT_PROTOCOLS[frame[start + 3]], 4 * max(2, word(0) & 0x3F))
    if kind == TRILL:  # RFC 7780 has one word of flags, and reserves RFC 6325's longer options.
        return Tag(ETHERNET, 10 if word(0) & 0x40 else 6)
    if kind <= LENGTH_MAX and frame.startswith(SNAP_HEADERS, start):
        return Tag(word(6), 8)
    return NOT_IP if kind <= LENGTH_MAX or kind in NEVER_IP else UNKNOWN


def _ppp(frame: bytes, start: int, length: int) -> Tag | str:
    if frame.startswith(b"\xff\3", start + length):  # An address and a control byte
        length += 2
    width = 1 if frame[start + length] & 1 else 2  # A leading zero may be left out.
    protocol = int.from_bytes(frame[start + length : start + length + width])
    if protocol in PPP_PROTOCOLS:
        return Tag(PPP_PROTOCOLS[protocol], length + width)
    return NOT_IP if protocol & 0x8000 else "PPP frames of a protocol that is not supported"


def _after_labels(frame: bytes, start: int, end: int) -> Tag | str:
    """Tell IP from an Ethernet pseudowire (RFC 4448), since MPLS does not say what it carries.

    A MAC address may begin like an IP header or like the pseudowire's optional control word.
    """
    version = frame[start] >> 4
    if version in (4, 6) and _has_ip_length(frame, start, end):
        return Tag(IPV4, 4)
    if version == 0 and _is_ethernet(frame, start + 4):
        return Tag(ETHERNET, 8, (range(4, 8),))
    if _is_ethernet(frame, start):
        return Tag(ETHERNET, 4)
    if version in (4, 6):
        return Tag(IPV4, 4)
    return "MPLS frames that hold neither IP nor an Ethernet pseudowire"


def _has_ip_length(frame: bytes, start: int, end: int) -> bool:
    if frame[start] >> 4 == 6:
        length = 40 + int.from_bytes(frame[start + 4 : start + 6])
    else:
        length = int.from_bytes(frame[start + 2 : start + 4])
    return 0 <= end - start - length <= TRAILER_BYTES_MAX and not _holds_ip(frame, start, end)


def _holds_ip(frame: bytes, start: int, end: int) -> bool:
    """Return whether this is an Ethernet header, and then an IPv4 packet that fills the frame."""
    length = int.from_bytes(frame[start + 16 : start + 18])
    is_ipv4 = frame.startswith(b"\x08\0\x45", start + 12)
    return is_ipv4 and 0 <= end - start - 14 - length <= TRAILER_BYTES_MAX


def _is_ethernet(frame: bytes, start: int) -> bool:
    kind = int.from_bytes(frame[start + 12 : start + 14])
    if kind in (IPV4, IPV6):
        version = int.from_bytes(frame[start + 14 : start + 15]) >> 4
        return version == (4 if kind == IPV4 else 6)
    return kind in TAG_BYTES or kind in NEVER_IP or kind in (MPLS, MPLS_MULTICAST, PPPOE, ARISTA)
