"""pcap and pcapng, read as rows of records. A record becomes a frame only when it has to."""

import struct
from collections.abc import Generator, Iterator
from typing import NamedTuple

from ..items import CaptureError, CaptureNotice
from .source import Source

RECORD_BYTES_MAX = 1 << 24
INTERFACES_MAX = 1 << 12
COMMENTS_MAX = 2048
HEADER_BYTES, RECORD_HEAD_BYTES = 24, 16

# The byte order, and the timestamp's ticks in a second
PCAP_MAGICS = {
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
}
PCAPNG_MAGIC = b"\n\r\r\n"
MAGICS = (PCAPNG_MAGIC, *PCAP_MAGICS)
BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET = 0x0A0D0D0A, 1, 2, 3, 6
NOTE, NOTE_BYTES_MAX = 0x8000_4843, 1 << 16  # A type for local use, which other tools skip
END_OF_OPTIONS, COMMENT, RESOLUTION, TIME_OFFSET = 0, 1, 9, 14


class Frame(NamedTuple):
    time: int | None
    link_type: int
    data: bytes
    lost: int  # Bytes that it had on the wire, and lacks here
    offset: int  # Of the data in its record


class Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_seconds: int = 0
    snap_length: int = 0


class Form(NamedTuple):
    """How to read a record."""

    order: str
    interfaces: tuple[Interface, ...]
    block: int = 0  # pcapng's type of block, or 0 for pcap
    is_cut_off: bool = False  # By the end of the file

    @property
    def timestamp(self) -> range:
        return range(12, 20) if self.block in (PACKET, OLD_PACKET) else range(8 * (not self.block))

    def frame(self, record: bytes) -> Frame | None:
        """None if it is damaged."""
        try:
            return self._block(record) if self.block else self._record(record)
        except (struct.error, IndexError):
            return None

    def time(self, record: bytes) -> int | None:
        try:
            return self._time(record)
        except (struct.error, IndexError):
            return None

    def _time(self, record: bytes) -> int | None:
        if not self.block:
            seconds, ticks = struct.unpack_from(self.order + "II", record)
            return int(seconds * 10**9 + ticks * 10**9 // self.interfaces[0].ticks_per_second)
        if self.block == SIMPLE_PACKET:
            return None
        fields = self.order + ("8xIII" if self.block == PACKET else "8xH2xII")
        number, high, low = struct.unpack_from(fields, record)
        _, per_second, seconds, _ = self.interfaces[number]
        return int((high << 32 | low) * 10**9 // per_second + seconds * 10**9)

    def _record(self, record: bytes) -> Frame:
        [length] = struct.unpack_from(self.order + "I", record, 12)
        link_type, data = self.interfaces[0].link_type, record[RECORD_HEAD_BYTES:]
        lost = max(0, length - len(data))
        return Frame(self._time(record), link_type, data, lost, RECORD_HEAD_BYTES)

    def _block(self, block: bytes) -> Frame:
        room = struct.unpack_from(self.order + "I", block, 4)[0] - 4
        if self.block == SIMPLE_PACKET:  # Only the snap length tells its data from its padding.
            [length] = struct.unpack_from(self.order + "I", block, 8)
            link_type, _, _, snap_length = self.interfaces[0]
            if not snap_length and 12 + length > room:
                snap_length = room - 12 - 3
            start, kept = 12, min(length, snap_length or length)
        else:
            fields = self.order + ("I8xII" if self.block == PACKET else "H10xII")
            number, kept, length = struct.unpack_from(fields, block, 8)
            link_type, start = self.interfaces[number].link_type, 28
        data = block[start : start + kept if start + kept <= room else room - 3]
        return Frame(self._time(block), link_type, data, max(0, length - len(data)), start)


class Frames(NamedTuple):
    form: Form
    records: list[bytes]


Reading = Generator[Frames | CaptureNotice, None, bool]  # Returns whether another file follows


def frames_of(source: Source, comments: list[bytes]) -> Iterator[Frames | CaptureNotice]:
    """Also of files joined end to end. The sections' comments are put in `comments`."""
    if source.peek(4) != PCAPNG_MAGIC and len(source.peek(HEADER_BYTES)) < HEADER_BYTES:
        raise CaptureError("it ends inside its pcap header")
    has_more = True
    while has_more:
        is_pcapng = source.peek(4) == PCAPNG_MAGIC
        has_more = yield from _pcapng(source, comments) if is_pcapng else _pcap(source)


def _cut(source: Source, what: str) -> CaptureNotice:
    return CaptureNotice("cut", f"the file ends at byte {source.offset:,}, inside {what}")


def _damaged(start: int, why: str) -> CaptureNotice:
    return CaptureNotice(
        "cut", f"the file is damaged at byte {start:,}, so the rest is not read: {why}"
    )


def _pcap(source: Source) -> Reading:
    header = source.take(HEADER_BYTES)
    if len(header) < HEADER_BYTES:
        yield _cut(source, "a pcap header")
        return False
    order, per_second = PCAP_MAGICS[header[:4]]
    link_type = struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF
    form = Form(order, (Interface(link_type, per_second),))
    start_and_length_of = struct.Struct(order + "I4xI").unpack_from
    magics = {struct.unpack(order + "I", magic)[0] for magic in MAGICS}
    while head := source.peek(RECORD_HEAD_BYTES):
        if head.startswith(MAGICS):
            return True
        if len(head) < RECORD_HEAD_BYTES:
            source.take(RECORD_HEAD_BYTES)
            yield _cut(source, "a frame's header")
            break
        _, length = start_and_length_of(head)
        if length > RECORD_BYTES_MAX:
            yield _damaged(source.offset, f"a frame claims {length:,} bytes")
            break
        records = [source.take(RECORD_HEAD_BYTES + length)]
        if len(records[0]) < RECORD_HEAD_BYTES + length:
            yield Frames(form._replace(is_cut_off=True), records)
            yield _cut(source, "a frame")
            break
        data, start = source.at_hand()
        size, last = len(data), len(data) - RECORD_HEAD_BYTES
        while start <= last:
            first_word, length = start_and_length_of(data, start)
            end = start + RECORD_HEAD_BYTES + length
            if end > size or first_word in magics:
                break
            records.append(data[start:end])
            start = end
        source.skip_to(start)
        yield Frames(form, records)
    return False


def _pcapng(source: Source, comments: list[bytes]) -> Reading:
    order, interfaces = "<", tuple[Interface, ...]()
    while head := source.peek(12):
        start = source.offset
        if head[:4] in PCAP_MAGICS:
            return True
        if len(head) < 12:
            source.take(12)
            yield _cut(source, "a block's header")
            break
        if head[:4] == PCAPNG_MAGIC:
            order, interfaces = BYTE_ORDERS.get(head[8:], ""), ()
        kind, length = struct.unpack_from((order or "<") + "II", head)
        if not order or length % 4 or not 12 <= length <= RECORD_BYTES_MAX:
            yield _damaged(start, f"a block claims {length:,} bytes")
            break
        block = source.take(length)
        is_whole = len(block) == length
        if is_whole and block[-4:] != block[4:8]:
            yield _damaged(start, "a block's two lengths differ")
            break
        if kind in (PACKET, OLD_PACKET, SIMPLE_PACKET):
            form = Form(order, interfaces, kind, not is_whole)
            yield Frames(form, [block, *_like_blocks(source, order, kind)])
        elif kind == SECTION and len(comments) < COMMENTS_MAX:
            comments += [value for code, value in _options(block[24:-4], order) if code == COMMENT]
        elif kind == NOTE and is_whole and length <= NOTE_BYTES_MAX:
            comments += [block[8:-4].rstrip(b"\0")] * (len(comments) < COMMENTS_MAX)
        elif kind == INTERFACE and is_whole and len(interfaces) < INTERFACES_MAX:
            try:
                interfaces += (_interface(block[8:-4], order),)
            except (struct.error, IndexError):
                yield _damaged(start, "an interface's description cannot be read")
                break
        if not is_whole:
            yield _cut(source, "a block")
    return False


def _like_blocks(source: Source, order: str, kind: int) -> list[bytes]:
    """The whole blocks of that kind that are at hand."""
    (data, start), blocks = source.at_hand(), []
    joint = struct.Struct(order + "III").unpack_from  # One block's end and the next one's start
    last = len(data) - 8
    if start <= last:
        found, length = struct.unpack_from(order + "II", data, start)
        while found == kind and length >= 12 and (end := start + length) <= last:
            again, found, following = joint(data, end - 4)
            if again != length:
                break
            blocks.append(data[start:end])
            start, length = end, following
    source.skip_to(start)
    return blocks


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, start)
        if code == END_OF_OPTIONS:
            return
        yield code, data[start + 4 : start + 4 + length]
        start += 4 + length + -length % 4


def _interface(body: bytes, order: str) -> Interface:
    options = dict(_options(body[8:], order))
    resolution = options.get(RESOLUTION, b"\6")[0]
    link_type, snap_length = struct.unpack_from(order + "H2xI", body)
    return Interface(
        link_type,
        2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution,
        struct.unpack(order + "q", options.get(TIME_OFFSET, bytes(8)))[0],
        snap_length,
    )
