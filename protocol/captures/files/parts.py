"""The files that make up one capture: opening each of them, and merging their frames by time."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain
from math import inf
from typing import NamedTuple

from ...protocols import ITCH50
from ..items import CaptureError, CaptureNotice
from .binaryfile import BinaryFileKind, detect_kind, read_messages
from .byte_reader import ByteReader
from .compression import decompressed
from .pcap import MAGICS, PCAPNG_MAGIC, RecordGroup, read_records
from .writing import OUR_MARK, pcapng_opening

MERGED_RECORDS = 256  # A group is passed on once it has this many.
START_OF_DAY = re.compile(b"S.{10}O", re.DOTALL)  # ITCH's System Event "Start of Messages"
PLAIN_ITCH = BinaryFileKind(ITCH50.name, inbound=False)

# What a file yields: a packet file's records, a BinaryFILE's messages, or a notice
FileItem = RecordGroup | Sequence[bytes] | CaptureNotice


class CapturePart(NamedTuple):
    """One file of a capture."""

    name: str
    # Returns the file's bytes. Its argument is true for a preview, which needs only the first few.
    chunks: Callable[[bool], Iterable[bytes]]
    can_reopen: bool = True
    is_optional: bool = False  # Found in a folder or an archive, so it need not be a capture


class EmptyFileError(CaptureError):
    """A file has no bytes at all."""


class OpenedPart:
    """A file that has been read far enough to know its format and its start time.

    Opening a file that is not a capture raises `CaptureError`.
    """

    def __init__(
        self,
        part: CapturePart,
        protocol: str | None,
        inbound: bool | None,
        *,
        is_preview: bool = False,
    ) -> None:
        self.part = part
        self.comments: list[bytes] = []  # A pcapng's. The list grows as the file is read.
        self.binaryfile: BinaryFileKind | None = None  # None for a packet file
        self.start_time = 0  # Since 1970 in a packet file, and since midnight in a BinaryFILE
        self.opens_a_day = False  # It is a BinaryFILE that begins with Start of Messages.
        self._compression_faults: list[str] = []

        raw = ByteReader(iter(part.chunks(is_preview)))
        reader, compressions = decompressed(raw, self._compression_faults.append)
        magic = reader.peek(4)
        if not magic:
            if self._compression_faults:
                raise CaptureError(self._compression_faults[0])
            raise EmptyFileError("it is empty")

        items: Iterator[FileItem]
        if magic in MAGICS:
            name = "pcapng" if magic == PCAPNG_MAGIC else "pcap"
            items = read_records(reader, self.comments)
        else:
            name = "BinaryFILE"
            self.binaryfile = detect_kind(reader, protocol, inbound)
            items = read_messages(reader, self.binaryfile)
        self.format = ", ".join([name, *reversed(compressions)])

        # Release 0.1 wrote no comment in a fuzz finding's recording, so we go by its header.
        old_header = pcapng_opening([])
        has_old_header = magic == PCAPNG_MAGIC and reader.peek(len(old_header)) == old_header
        first_item = next(items, None)  # This also reads the comments in front of the packets.
        has_our_comment = any(comment.startswith(OUR_MARK) for comment in self.comments)
        self.is_our_recording = has_old_header or has_our_comment

        self._items: Iterator[FileItem] = items
        if first_item is not None:
            self._note_start(first_item)
            self._items = chain([first_item], items)

    def _note_start(self, first_item: FileItem) -> None:
        """Set `start_time` and `opens_a_day` from the first frame or message."""
        if isinstance(first_item, RecordGroup):
            self.start_time = first_item.format.time(first_item.records[0]) or 0
        elif not isinstance(first_item, CaptureNotice) and self.binaryfile == PLAIN_ITCH:
            self.start_time = ITCH50.timestamp_in(first_item[0])
            self.opens_a_day = bool(START_OF_DAY.fullmatch(first_item[0]))

    def contents(self, *, names_file_in_notices: bool) -> Iterator[FileItem]:
        """Yield what the file holds, and then a notice for each fault in its compression."""
        # A generator, because the faults are known only once the rest has been read
        faults = (CaptureNotice("cut", text) for text in self._compression_faults)
        for item in chain(self._items, faults):
            if names_file_in_notices and isinstance(item, CaptureNotice):
                item = item._replace(text=f"{self.part.name}: {item.text}")
            yield item

    def close(self) -> None:
        """Close the file, by dropping the last reference to the generators that read it."""
        self._items = iter(())


class FileCursor:
    """How far the merge has read in one packet file."""

    def __init__(self, items: Iterator[FileItem]) -> None:
        self._items: Iterator[FileItem] = items
        self.group: RecordGroup | None = None  # None before the first group, and after each
        self._index = 0  # Of the group's next record

    def load_next_group(self) -> Iterator[CaptureNotice]:
        """Read on to the next group, if the last is used up. Yield the notices on the way."""
        while not self.group and (item := next(self._items, None)):
            if isinstance(item, CaptureNotice):
                yield item
            elif isinstance(item, RecordGroup):
                self.group = item
                self._index = 0

    def next_time(self) -> int | None:
        """Return the time of the next record, if it has one."""
        assert self.group
        return self.group.format.time(self.group.records[self._index])

    def take_until(self, time_max: float) -> RecordGroup:
        """Take the group's next record, and those after it that are no later than `time_max`."""
        assert self.group
        record_format, records = self.group
        start = self._index
        if start == 0:
            if (record_format.time(records[-1]) or 0) <= time_max:
                self.group = None
                return RecordGroup(record_format, records)
            records = records[:]  # Packed records are slow to take one at a time.
            self.group = RecordGroup(record_format, records)
        end = start + 1
        while end < len(records) and (record_format.time(records[end]) or 0) <= time_max:
            end += 1
        self._index = end
        if end == len(records):
            self.group = None
        return RecordGroup(record_format, records[start:end])


def merge_by_time(
    files: Sequence[tuple[int, Callable[[], Iterator[FileItem]]]],
) -> Iterator[FileItem]:
    """Merge the records of several packet files in order of time.

    Each file is given as its start time and a function that opens it, sorted by that time. A file
    is opened only when the merge reaches its start.
    """
    unopened = deque((start, number, opener) for number, (start, opener) in enumerate(files))
    open_files: list[tuple[int, int, FileCursor]] = []  # A heap, by the time of the next record
    merged: RecordGroup | None = None
    merged_records: list[bytes] = []  # Those of `merged`
    while unopened or open_files:
        if unopened and (not open_files or unopened[0][0] < open_files[0][0]):
            time, number, opener = unopened.popleft()
            cursor = FileCursor(opener())
        else:
            time, number, cursor = heappop(open_files)
        if cursor.group:
            next_open_time = open_files[0][0] if open_files else inf
            next_start_time = unopened[0][0] if unopened else inf
            record_format, records = cursor.take_until(min(next_open_time, next_start_time))
            is_large = len(records) >= MERGED_RECORDS
            if merged and (
                is_large or merged.format != record_format or len(merged_records) >= MERGED_RECORDS
            ):
                yield merged
                merged = None
            if is_large:
                yield RecordGroup(record_format, records)
            else:
                if not merged:
                    merged_records = []
                    merged = RecordGroup(record_format, merged_records)
                merged_records.extend(records[:])
        yield from cursor.load_next_group()
        if cursor.group:
            heappush(open_files, (cursor.next_time() or time, number, cursor))
    if merged:
        yield merged
