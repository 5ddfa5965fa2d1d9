"""Writes pcap and pcapng: Ethernet, with nanosecond timestamps."""

import struct

from .pcap import (
    BLOCK_BYTES_MIN,
    COMMENT_OPTION,
    END_OF_OPTIONS,
    ENHANCED_PACKET_BLOCK,
    INTERFACE_BLOCK,
    NOTE_BLOCK,
    RESOLUTION_OPTION,
    SECTION_BLOCK,
)

ETHERNET = 1  # The link type
SNAP_LENGTH = 1 << 18
OUR_MARK = b"haltcross"  # Every comment that we write begins with this.

PCAP_OPENING = struct.pack("<IHH8xII", 0xA1B23C4D, 2, 4, SNAP_LENGTH, ETHERNET)  # The file header


def pcap_packet(time: int, frame: bytes) -> bytes:
    """Return the pcap record of a frame that was captured at `time`, in nanoseconds since 1970."""
    seconds, nanoseconds = divmod(time, 10**9)
    return struct.pack("<IIII", seconds, nanoseconds, len(frame), len(frame)) + frame


def _block(block_type: int, body: bytes) -> bytes:
    """Return a pcapng block, with its body padded to a multiple of four bytes."""
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", BLOCK_BYTES_MIN + len(body))
    return struct.pack("<I", block_type) + length + body + length


def _option(code: int, value: bytes) -> bytes:
    """Return a pcapng option, padded to a multiple of four bytes."""
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)


def pcapng_opening(comments: list[bytes]) -> bytes:
    """Return the start of a pcapng file: a section header with these comments, and an interface."""
    end_of_options = _option(END_OF_OPTIONS, b"")
    comment_options = b"".join(_option(COMMENT_OPTION, comment) for comment in comments)
    section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + comment_options + end_of_options
    nanoseconds = _option(RESOLUTION_OPTION, b"\x09")
    interface = struct.pack("<HHI", ETHERNET, 0, 0) + nanoseconds + end_of_options
    return _block(SECTION_BLOCK, section) + _block(INTERFACE_BLOCK, interface)


def pcapng_note(text: bytes) -> bytes:
    """Return a block of our own type, which holds a comment that comes after the packets."""
    return _block(NOTE_BLOCK, text)


def pcapng_packet(time: int, frame: bytes) -> bytes:
    """Return the pcapng block of a frame that was captured at `time`, in nanoseconds since 1970."""
    header = struct.pack("<IIIII", 0, time >> 32, time & 0xFFFF_FFFF, len(frame), len(frame))
    return _block(ENHANCED_PACKET_BLOCK, header + frame)
