"""From a frame to its TCP or UDP payload, and back."""

import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from .items import Address

TCP, UDP = 6, 17
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"
VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
IPV6_EXTENSIONS, IPV6_FRAGMENT = (0, 43, 60), 44

# By link type: where the EtherType is, if there is one, and where the payload begins.
LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    **dict.fromkeys((0, 108), (None, 4)),  # Loopback
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # Raw IP
}


class Segment(NamedTuple):
    transport: int
    source: Address
    destination: Address
    payload: bytes
    sequence: int = 0
    flags: int = 0
    missing: int = 0  # Bytes of the payload that the capture left out


@lru_cache(4096)
def _host(packed: bytes) -> str:
    return str(ip_address(packed))


def dissect(link_type: int, frame: bytes) -> Segment | str:
    """Or what the frame is instead."""
    if link_type not in LINKS:
        return f"frames of link type {link_type}, which is not supported"
    at, start = LINKS[link_type]
    if at is not None:
        kind = frame[at : at + 2]
        while kind in VLAN_TAGS:
            kind, start = frame[start + 2 : start + 4], start + 4
        if kind not in (IPV4, IPV6):
            return "frames that are not IP"
    try:
        return _dissect_ip(frame[start:])
    except (struct.error, IndexError):
        return "frames that are cut off before their payload"


def _dissect_ip(packet: bytes) -> Segment | str:
    if packet[0] >> 4 == 4:
        length, fragment, transport, *hosts = struct.unpack_from(">2xH2xHxB2x4s4s", packet)
        start, is_fragment = (packet[0] & 15) * 4, fragment & 0x3FFF
        end = length or len(packet)  # 0 when the network card does the segmenting
    elif packet[0] >> 4 == 6:
        length, transport, *hosts = struct.unpack_from(">4xHBx16s16s", packet)
        start, end = 40, 40 + length if length else len(packet)
        while transport in IPV6_EXTENSIONS:
            transport, start = packet[start], start + 8 + packet[start + 1] * 8
        is_fragment = transport == IPV6_FRAGMENT
    else:
        return "frames that are not IP"
    if is_fragment:
        return "IP fragments"
    if transport not in (TCP, UDP):
        return "packets that are neither TCP nor UDP"
    ports = struct.unpack_from(">HH", packet, start)
    source, destination = (_host(hosts[0]), ports[0]), (_host(hosts[1]), ports[1])
    if transport == TCP and source == destination:
        return "TCP segments from a port to itself"
    sequence, offset, flags = 0, 0x20, 0
    if transport == TCP:
        sequence, offset, flags = struct.unpack_from(">4xI4xBB", packet, start)
    start += (offset >> 4) * 4
    payload = packet[start:end]  # Cutting at the IP length drops any trailer.
    missing = max(0, end - start - len(payload))
    return Segment(transport, source, destination, payload, sequence, flags, missing)


def _checksum(data: bytes) -> bytes:
    """The ones' complement sum of 16-bit words is the whole number modulo 65,535."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def build_frame(segment: Segment, acknowledged: int = 0) -> bytes:
    """An Ethernet frame with true checksums."""
    transport, source, destination, payload, sequence, flags, _ = segment
    head = struct.pack(">HH", source[1], destination[1])
    if transport == TCP:
        options = b"\1\3\3\x0e" * bool(flags & SYN)  # A window too wide to look full
        offset = (20 + len(options)) << 2
        head += struct.pack(">IIBBH", sequence, acknowledged, offset, flags, 0xFFFF)
        payload = bytes(2) + options + payload
    else:
        head += struct.pack(">H", 8 + len(payload))
    length = len(head) + 2 + len(payload)
    packed = [
        ip_address(host.partition("%")[0] or "0.0.0.0").packed for host, _ in (source, destination)
    ]
    hosts = b"".join(each.rjust(max(map(len, packed)), b"\0") for each in packed)
    inner = (
        head + _checksum(hosts + struct.pack(">HH", transport, length) + head + payload) + payload
    )
    if len(hosts) > 8:
        return (
            bytes(12) + IPV6 + struct.pack(">IHBB", 6 << 28, length, transport, 64) + hosts + inner
        )
    ip = struct.pack(">BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, transport)
    return bytes(12) + IPV4 + ip + _checksum(ip + hosts) + hosts + inner
