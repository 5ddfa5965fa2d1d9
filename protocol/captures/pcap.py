"""pcap and pcapng, read as frames. Ours is written as pcapng."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from .items import CaptureError, Notice
from .source import Source

RECORD_BYTES_MAX = 1 << 24
INTERFACES_MAX = 1 << 16
ETHERNET = 1

# The byte order, and nanoseconds for each unit of the timestamp
PCAP_MAGICS = {
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\x3c\x4d": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
}
PCAPNG_MAGIC = b"\n\r\r\n"
BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET = 0x0A0D0D0A, 1, 2, 3, 6
COMMENT, RESOLUTION, TIME_OFFSET = 1, 9, 14


class Frame(NamedTuple):
    time: int | None
    link_type: int
    data: bytes


class Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_seconds: int


def _cut(source: Source, what: str) -> Notice:
    return Notice("cut", f"the file ends at byte {source.offset:,}, inside {what}")


def _damaged(start: int, why: str) -> Notice:
    return Notice("cut", f"the file is damaged at byte {start:,}, so reading stops there: {why}")


def pcap_frames(source: Source) -> Iterator[Frame | Notice]:
    header = source.take(24)
    if len(header) < 24:
        raise CaptureError("it ends inside its pcap header")
    order, unit = PCAP_MAGICS[header[:4]]
    link_type = struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF
    record = struct.Struct(order + "III4x")
    while head := source.take(record.size):
        if len(head) < record.size:
            yield _cut(source, "a frame's header")
            return
        seconds, fraction, length = record.unpack(head)
        if length > RECORD_BYTES_MAX:
            yield _damaged(source.offset - len(head), f"a frame claims {length:,} bytes")
            return
        data = source.take(length)
        yield Frame(seconds * 10**9 + fraction * unit, link_type, data)
        if len(data) < length:
            yield _cut(source, "a frame")


def pcapng_frames(source: Source, comments: list[bytes]) -> Iterator[Frame | Notice]:
    """The first section's comments are put in `comments`."""
    order, interfaces = "<", list[Interface]()
    while head := source.peek(12):
        start = source.offset
        if len(head) < 12:
            source.take(12)
            yield _cut(source, "a block's header")
            return
        if head[:4] == PCAPNG_MAGIC:
            order, interfaces = BYTE_ORDERS.get(head[8:], ""), []
        kind, length = struct.unpack_from((order or "<") + "II", head)
        if not order or length % 4 or not 12 <= length <= RECORD_BYTES_MAX:
            yield _damaged(start, f"a block claims {length:,} bytes")
            return
        block = source.take(length)
        body, is_whole = block[8 : length - 4], len(block) == length
        try:
            if is_whole and block[-4:] != block[4:8]:
                raise ValueError("a block's two lengths differ")
            if kind == SECTION and not start:
                comments += [value for code, value in _options(body[16:], order) if code == COMMENT]
            elif kind == INTERFACE and len(interfaces) < INTERFACES_MAX:
                interfaces.append(_interface(body, order))
            elif kind in (PACKET, OLD_PACKET, SIMPLE_PACKET):
                yield _packet(kind, body, order, interfaces)
        except (struct.error, ValueError, IndexError) as error:
            if is_whole:
                why = "it names no interface" if isinstance(error, IndexError) else str(error)
                yield _damaged(start, why)
                return
        if not is_whole:
            yield _cut(source, "a block")


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, start)
        yield code, data[start + 4 : start + 4 + length]
        start += 4 + length + -length % 4


def _interface(body: bytes, order: str) -> Interface:
    options = dict(_options(body[8:], order))
    resolution = options.get(RESOLUTION, b"\6")[0]
    return Interface(
        struct.unpack_from(order + "H", body)[0],
        2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution,
        struct.unpack(order + "q", options.get(TIME_OFFSET, bytes(8)))[0],
    )


def _packet(kind: int, body: bytes, order: str, interfaces: list[Interface]) -> Frame:
    if kind == SIMPLE_PACKET:
        [length] = struct.unpack_from(order + "I", body)
        return Frame(None, interfaces[0].link_type, body[4 : 4 + length])
    form = "IIII" if kind == PACKET else "H2xIII"
    number, high, low, length = struct.unpack_from(order + form, body)
    link_type, ticks_per_second, offset = interfaces[number]
    time = (high << 32 | low) * 10**9 // ticks_per_second + offset * 10**9
    return Frame(time, link_type, body[20 : 20 + length])


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)


def pcapng_opening(comments: list[bytes]) -> bytes:
    """One Ethernet interface, with nanosecond timestamps."""
    notes = b"".join(_option(COMMENT, each) for each in comments) + _option(0, b"")
    section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + notes
    interface = struct.pack("<HHI", ETHERNET, 0, 0) + _option(RESOLUTION, b"\x09") + _option(0, b"")
    return _block(SECTION, section) + _block(INTERFACE, interface)


def pcapng_packet(time: int, frame: bytes) -> bytes:
    head = struct.pack("<IIIII", 0, time >> 32, time & 0xFFFF_FFFF, len(frame), len(frame))
    return _block(PACKET, head + frame)
