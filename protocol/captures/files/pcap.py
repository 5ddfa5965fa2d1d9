"""Reads pcap and pcapng files as groups of records.

A record is a captured frame with the file's own header around it. Records stay as raw bytes,
because the fast path can use most of them without ever parsing that header.
"""

import struct
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

from .. import scanner
from ..items import CaptureError, CaptureNotice
from ..scanner.packed_records import PackedRecords
from .byte_reader import ByteReader

RECORD_BYTES_MAX = 1 << 24
INTERFACES_MAX = 1 << 12
COMMENTS_MAX = 2048

PCAP_HEADER_BYTES = 24
PCAP_RECORD_HEADER_BYTES = 16
# The byte order as `struct` writes it, and the timestamp's ticks in a second
PCAP_MAGICS = {
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
}

PCAPNG_MAGIC = b"\n\r\r\n"
PCAPNG_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
BLOCK_BYTES_MIN = 12  # A block has its type and length in front, and its length again behind.
PADDING_BYTES_MAX = 3

# pcapng's block types
SECTION_BLOCK = 0x0A0D0D0A
INTERFACE_BLOCK = 1
OBSOLETE_PACKET_BLOCK = 2
SIMPLE_PACKET_BLOCK = 3
ENHANCED_PACKET_BLOCK = 6
NOTE_BLOCK = 0x8000_4843  # Our comment after the packets. Other tools skip a type for local use.
NOTE_BYTES_MAX = 1 << 16

# pcapng's option codes
END_OF_OPTIONS = 0
COMMENT_OPTION = 1
RESOLUTION_OPTION = 9
TIME_OFFSET_OPTION = 14

MAGICS = (PCAPNG_MAGIC, *PCAP_MAGICS)
JOINED_MAGICS = b"".join(MAGICS)


class CapturedFrame(NamedTuple):
    """A link-layer frame, parsed out of its record."""

    time: int | None
    link_type: int
    data: bytes
    uncaptured: int  # Bytes that it had on the wire, and lacks here
    offset: int  # Of the data in its record


class CaptureInterface(NamedTuple):
    """What a file says about the network interface on which frames were captured."""

    link_type: int
    ticks_per_second: int
    offset_seconds: int = 0
    snap_length: int = 0


class RecordFormat(NamedTuple):
    """All that is needed to parse a record."""

    byte_order: str
    interfaces: tuple[CaptureInterface, ...]
    block_type: int = 0  # pcapng's type of block, or 0 for pcap
    is_cut_off: bool = False  # The file ends inside the record.

    @property
    def timestamp_bytes(self) -> range:
        """The offsets of the timestamp in a record."""
        if not self.block_type:
            return range(8)
        if self.block_type == SIMPLE_PACKET_BLOCK:
            return range(0)  # It has no timestamp.
        return range(12, 20)

    def frame(self, record: bytes) -> CapturedFrame | None:
        """Return the frame in a record, or None if the record is damaged."""
        try:
            return self._pcapng_frame(record) if self.block_type else self._pcap_frame(record)
        except (struct.error, IndexError):
            return None

    def time(self, record: bytes) -> int | None:
        """Return a record's time in nanoseconds since 1970, or None if it has none to read."""
        try:
            return self._parse_time(record)
        except (struct.error, IndexError):
            return None

    def _parse_time(self, record: bytes) -> int | None:
        if not self.block_type:
            seconds, ticks = struct.unpack_from(self.byte_order + "II", record)
            return int(seconds * 10**9 + ticks * 10**9 // self.interfaces[0].ticks_per_second)
        if self.block_type == SIMPLE_PACKET_BLOCK:
            return None
        fields = "8xIII" if self.block_type == ENHANCED_PACKET_BLOCK else "8xH2xII"
        interface_id, high, low = struct.unpack_from(self.byte_order + fields, record)
        _, ticks_per_second, offset_seconds, _ = self.interfaces[interface_id]
        return int((high << 32 | low) * 10**9 // ticks_per_second + offset_seconds * 10**9)

    def _pcap_frame(self, record: bytes) -> CapturedFrame:
        [wire_length] = struct.unpack_from(self.byte_order + "I", record, 12)
        data = record[PCAP_RECORD_HEADER_BYTES:]
        uncaptured = max(0, wire_length - len(data))
        link_type = self.interfaces[0].link_type
        time = self._parse_time(record)
        return CapturedFrame(time, link_type, data, uncaptured, PCAP_RECORD_HEADER_BYTES)

    def _pcapng_frame(self, block: bytes) -> CapturedFrame:
        """Return the frame in a pcapng packet block.

        If the block claims more data than it has, its last bytes are dropped as possible padding.
        """
        [block_length] = struct.unpack_from(self.byte_order + "I", block, 4)
        body_end = block_length - 4
        if self.block_type == SIMPLE_PACKET_BLOCK:
            # It has no captured length, so only the snap length tells its data from its padding.
            start = 12
            [wire_length] = struct.unpack_from(self.byte_order + "I", block, 8)
            link_type, _, _, snap_length = self.interfaces[0]
            if not snap_length and start + wire_length > body_end:
                snap_length = body_end - start - PADDING_BYTES_MAX
            captured = min(wire_length, snap_length or wire_length)
        else:
            start = 28
            fields = "I8xII" if self.block_type == ENHANCED_PACKET_BLOCK else "H10xII"
            interface_id, captured, wire_length = struct.unpack_from(
                self.byte_order + fields, block, 8
            )
            link_type = self.interfaces[interface_id].link_type
        end = start + captured
        if end > body_end:
            end = body_end - PADDING_BYTES_MAX
        data = block[start:end]
        uncaptured = max(0, wire_length - len(data))
        return CapturedFrame(self._parse_time(block), link_type, data, uncaptured, start)


class RecordGroup(NamedTuple):
    """Consecutive records that share one format."""

    format: RecordFormat
    records: Sequence[bytes]


# Yields the records of one file, and returns whether another file is joined on after it
FileReading = Generator[RecordGroup | CaptureNotice, None, bool]


def read_records(
    reader: ByteReader, comments: list[bytes]
) -> Iterator[RecordGroup | CaptureNotice]:
    """Yield the records of a pcap or pcapng file, or of several that are joined end to end.

    pcapng's comments are appended to `comments` as they are met.
    """
    if reader.peek(4) != PCAPNG_MAGIC and len(reader.peek(PCAP_HEADER_BYTES)) < PCAP_HEADER_BYTES:
        raise CaptureError("it ends inside its pcap header")
    has_another_file = True
    while has_another_file:
        if reader.peek(4) == PCAPNG_MAGIC:
            has_another_file = yield from _read_pcapng(reader, comments)
        else:
            has_another_file = yield from _read_pcap(reader)


def _cut_off_notice(reader: ByteReader, inside: str) -> CaptureNotice:
    return CaptureNotice("cut", f"the file ends at byte {reader.offset:,}, inside {inside}")


def _damage_notice(offset: int, why: str) -> CaptureNotice:
    text = f"the file is damaged at byte {offset:,}, so the rest is not read: {why}"
    return CaptureNotice("cut", text)


def _read_pcap(reader: ByteReader) -> FileReading:
    """Yield one pcap file's records, and return whether another file follows."""
    file_header = reader.read(PCAP_HEADER_BYTES)
    if len(file_header) < PCAP_HEADER_BYTES:
        yield _cut_off_notice(reader, "a pcap header")
        return False
    byte_order, ticks_per_second = PCAP_MAGICS[file_header[:4]]
    link_type = struct.unpack_from(byte_order + "I", file_header, 20)[0] & 0xFFFF
    record_format = RecordFormat(byte_order, (CaptureInterface(link_type, ticks_per_second),))
    while header := reader.peek(PCAP_RECORD_HEADER_BYTES):
        if header.startswith(MAGICS):
            return True
        if len(header) < PCAP_RECORD_HEADER_BYTES:
            reader.read(PCAP_RECORD_HEADER_BYTES)
            yield _cut_off_notice(reader, "a frame's header")
            break
        [length] = struct.unpack_from(byte_order + "I", header, 8)
        if length > RECORD_BYTES_MAX:
            yield _damage_notice(reader.offset, f"a frame claims {length:,} bytes")
            break
        record = reader.read(PCAP_RECORD_HEADER_BYTES + length)
        if len(record) < PCAP_RECORD_HEADER_BYTES + length:
            yield RecordGroup(record_format._replace(is_cut_off=True), [record])
            yield _cut_off_notice(reader, "a frame")
            break
        yield RecordGroup(record_format, _with_buffered_records(record, reader, byte_order))
    return False


def _with_buffered_records(first: bytes, reader: ByteReader, byte_order: str) -> Sequence[bytes]:
    """Return the pcap record just read, and the whole ones that follow it in the reader's buffer.

    This stops at a record that begins with one of `MAGICS`, which is a new file's header.
    """
    if scanner.is_compiled:
        return _scan_buffer(scanner.compiled.pcap_bounds, JOINED_MAGICS, first, reader, byte_order)
    data, start = reader.buffer()
    records = [first]
    magic_words = {struct.unpack(byte_order + "I", magic)[0] for magic in MAGICS}
    first_word_and_length = struct.Struct(byte_order + "I4xI").unpack_from
    size = len(data)
    last_start = size - PCAP_RECORD_HEADER_BYTES
    while start <= last_start:
        first_word, length = first_word_and_length(data, start)
        end = start + PCAP_RECORD_HEADER_BYTES + length
        if end > size or first_word in magic_words:
            break
        records.append(data[start:end])
        start = end
    reader.consume_buffer_to(start)
    return records


def _scan_buffer(
    find_bounds: Callable[..., bytes],
    format_detail: bytes | int,
    first: bytes,
    reader: ByteReader,
    byte_order: str,
) -> PackedRecords:
    """Return the record just read and those that the compiled `find_bounds` finds after it.

    `format_detail` is that function's last argument. The reader moves past the records.
    """
    data, start = reader.buffer()
    is_big_endian = byte_order == ">"
    bounds = find_bounds(data, start - len(first), start, is_big_endian, format_detail)
    records = PackedRecords(data, bounds)
    reader.consume_buffer_to(records.end)
    return records


def _read_pcapng(reader: ByteReader, comments: list[bytes]) -> FileReading:
    """Yield the records of consecutive pcapng sections, and return whether a pcap file follows.

    The sections' comments and our own notes are appended to `comments`.
    """
    byte_order = "<"
    interfaces: tuple[CaptureInterface, ...] = ()
    while header := reader.peek(BLOCK_BYTES_MIN):
        offset = reader.offset
        if header[:4] in PCAP_MAGICS:
            return True
        if len(header) < BLOCK_BYTES_MIN:
            reader.read(BLOCK_BYTES_MIN)
            yield _cut_off_notice(reader, "a block's header")
            break
        if header[:4] == PCAPNG_MAGIC:  # A new section
            byte_order = PCAPNG_BYTE_ORDERS.get(header[8:], "")
            interfaces = ()
        block_type, length = struct.unpack_from((byte_order or "<") + "II", header)
        if not byte_order or length % 4 or not BLOCK_BYTES_MIN <= length <= RECORD_BYTES_MAX:
            yield _damage_notice(offset, f"a block claims {length:,} bytes")
            break
        block = reader.read(length)
        is_whole = len(block) == length
        if is_whole and block[-4:] != block[4:8]:
            yield _damage_notice(offset, "a block's two lengths differ")
            break
        if block_type in (ENHANCED_PACKET_BLOCK, OBSOLETE_PACKET_BLOCK, SIMPLE_PACKET_BLOCK):
            record_format = RecordFormat(
                byte_order, interfaces, block_type, is_cut_off=not is_whole
            )
            yield RecordGroup(record_format, _with_buffered_blocks(block, reader, record_format))
        elif block_type == SECTION_BLOCK and len(comments) < COMMENTS_MAX:
            options = _parse_options(block[24:-4], byte_order)
            comments += [value for code, value in options if code == COMMENT_OPTION]
        elif block_type == NOTE_BLOCK and len(comments) < COMMENTS_MAX:
            if is_whole and length <= NOTE_BYTES_MAX:
                comments.append(block[8:-4].rstrip(b"\0"))
        elif block_type == INTERFACE_BLOCK and is_whole and len(interfaces) < INTERFACES_MAX:
            try:
                interfaces += (_parse_interface(block[8:-4], byte_order),)
            except (struct.error, IndexError):
                yield _damage_notice(offset, "an interface's description cannot be read")
                break
        if not is_whole:
            yield _cut_off_notice(reader, "a block")
    return False


def _with_buffered_blocks(
    first: bytes, reader: ByteReader, record_format: RecordFormat
) -> Sequence[bytes]:
    """Return the pcapng block just read, and the undamaged ones of its type next in the buffer."""
    byte_order = record_format.byte_order
    block_type = record_format.block_type
    if scanner.is_compiled:
        return _scan_buffer(scanner.compiled.pcapng_bounds, block_type, first, reader, byte_order)
    data, start = reader.buffer()
    blocks = [first]
    # One call reads a block's trailing length, and the type and length of the block after it.
    read_boundary = struct.Struct(byte_order + "III").unpack_from
    last_start = len(data) - 8
    if start <= last_start:
        next_type, length = struct.unpack_from(byte_order + "II", data, start)
        while next_type == block_type and length >= BLOCK_BYTES_MIN:
            end = start + length
            if end > last_start:
                break
            trailing_length, next_type, next_length = read_boundary(data, end - 4)
            if trailing_length != length:
                break
            blocks.append(data[start:end])
            start = end
            length = next_length
    reader.consume_buffer_to(start)
    return blocks


def _parse_options(data: bytes, byte_order: str) -> Iterator[tuple[int, bytes]]:
    """Yield the code and value of each option of a pcapng block."""
    start = 0
    while start + 4 <= len(data):
        code, length = struct.unpack_from(byte_order + "HH", data, start)
        if code == END_OF_OPTIONS:
            return
        yield code, data[start + 4 : start + 4 + length]
        padding = -length % 4
        start += 4 + length + padding


def _parse_interface(body: bytes, byte_order: str) -> CaptureInterface:
    """Parse the body of an Interface Description Block."""
    link_type, snap_length = struct.unpack_from(byte_order + "H2xI", body)
    options = dict(_parse_options(body[8:], byte_order))
    resolution = options.get(RESOLUTION_OPTION, b"\6")[0]  # The default is microseconds.
    base = 2 if resolution & 0x80 else 10
    ticks_per_second = base ** (resolution & 0x7F)
    [offset_seconds] = struct.unpack(byte_order + "q", options.get(TIME_OFFSET_OPTION, bytes(8)))
    return CaptureInterface(link_type, ticks_per_second, offset_seconds, snap_length)
