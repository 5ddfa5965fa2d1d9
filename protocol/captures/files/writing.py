"""Writes pcap and pcapng: Ethernet, with nanosecond timestamps."""

import struct

from .pcap import COMMENT, INTERFACE, NOTE, PACKET, RESOLUTION, SECTION

ETHERNET = 1
SNAP_LENGTH = 1 << 18
OUR_MARK = b"haltcross"  # Each comment of ours begins so.

PCAP_OPENING = struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, SNAP_LENGTH, ETHERNET)


def pcap_packet(time: int, frame: bytes) -> bytes:
    return struct.pack("<IIII", *divmod(time, 10**9), len(frame), len(frame)) + frame


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)


def pcapng_opening(comments: list[bytes]) -> bytes:
    notes = b"".join(_option(COMMENT, each) for each in comments) + _option(0, b"")
    section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + notes
    interface = struct.pack("<HHI", ETHERNET, 0, 0) + _option(RESOLUTION, b"\x09") + _option(0, b"")
    return _block(SECTION, section) + _block(INTERFACE, interface)


def pcapng_note(text: bytes) -> bytes:
    """A comment that comes after the packets."""
    return _block(NOTE, text)


def pcapng_packet(time: int, frame: bytes) -> bytes:
    head = struct.pack("<IIIII", 0, time >> 32, time & 0xFFFF_FFFF, len(frame), len(frame))
    return _block(PACKET, head + frame)
