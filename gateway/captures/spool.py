"""A stream that keeps its past on disk, so that a replay of any size takes constant memory."""

import sys
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from typing import BinaryIO

from ...protocol import soup
from ...protocol.captures.blocks import (
    as_sequenced_packets,
    count_blocks,
    end_of_block,
    split_blocks,
)
from ...protocol.soup.packets import LENGTH_BYTES
from ..translation.stream import Stream

INDEX_INTERVAL_BYTES = 1 << 14  # The index has an entry about this often.
CACHED_OFFSETS_MAX = 4096
READ_AHEAD_BYTES = 2048


class Spool(Stream):
    """The feed of a replay, in a temporary BinaryFILE.

    That form is also MoldUDP64's, so a packet is a header and a slice. A SoupBinTCP packet is one
    byte longer than its block. Only the newest messages and a sparse index stay in memory.
    """

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        assert self.framing is soup.FRAMING  # For speed, this class frames the packets itself.
        self._file = file
        self._size = 0
        self._newest = b""  # The end of the file, which readers that keep up will want
        self._index_numbers = array("Q", [1])
        self._index_offsets = array("Q", [0])
        self._cached_offsets: dict[int, int] = {}  # Of the messages that readers will want next
        # The latest result of `packets`, by its first number and its count, for readers in step
        self._cached_packets: dict[tuple[int, int], bytes] = {}

    def extend(self, blocks: bytes, count: int) -> None:
        """Append `count` messages, each after its length, and tell the stream's readers."""
        self._file.seek(self._size)
        self._file.write(blocks)
        self._file.flush()
        self._cache_offset(self.last + 1, self._size)
        self._add_to_index(blocks)
        self._newest = blocks
        self._size += len(blocks)
        self.last += count
        for reader in self.readers:
            reader()

    def _add_to_index(self, blocks: bytes) -> None:
        """Add the index entries that fall among blocks that are about to be appended."""
        number = self.last + 1
        start = 0
        while (due := self._index_offsets[-1] + INDEX_INTERVAL_BYTES - self._size) < len(blocks):
            start, count = count_blocks(blocks, start, max(start, due))
            start = end_of_block(blocks, start)  # The one that straddles the place
            number += count + 1
            self._index_numbers.append(number)
            self._index_offsets.append(self._size + start)

    def blocks(self, first: int, bytes_max: int, count_max: int = sys.maxsize) -> tuple[bytes, int]:
        start = self._offset_of(first)
        data = self._read(start, bytes_max)
        count = self.last + 1 - first
        if start + len(data) < self._size or count > count_max:
            end, count = count_blocks(data, 0, len(data), count_max)
            data = data[:end]
        if not count:
            data = self._read_one_block(start)
            count = 1
        self._cache_offset(first + count, start + len(data))
        return data, count

    def packets(self, first: int, bytes_max: int) -> tuple[bytes, int]:
        data, count = self.blocks(first, bytes_max)
        if len(data) + count > bytes_max and count > 1:  # As packets, they are too long.
            end, count = count_blocks(data, 0, max(0, bytes_max - count))
            while not count or end_of_block(data, end) + count + 1 <= bytes_max:
                end = end_of_block(data, end)
                count += 1
            data = data[:end]
            self._cache_offset(first + count, self._offset_of(first) + end)
        if (first, count) not in self._cached_packets:
            self._cached_packets = {(first, count): as_sequenced_packets(data)}
        return self._cached_packets[first, count], first + count

    def messages(self, first: int = 1) -> Iterator[bytes]:
        """Yield the messages from number `first` to the newest, reading a little at a time."""
        while first <= self.last:
            data, count = self.blocks(first, READ_AHEAD_BYTES)
            first += count
            yield from split_blocks(data)

    def bytes_from(self, first: int) -> int:
        """Return the size of all the packets from number `first` on."""
        type_bytes = self.last + 1 - first  # Each packet has one, which its block lacks.
        return self._size - self._offset_of(first) + type_bytes

    def _offset_of(self, number: int) -> int:
        """Return where a message's block starts, reading on from the nearest index entry."""
        if number > self.last:
            return self._size
        if number not in self._cached_offsets:
            entry = bisect_right(self._index_numbers, number) - 1
            start = self._index_offsets[entry]
            data = self._read(start, INDEX_INTERVAL_BYTES)
            end, _ = count_blocks(data, 0, len(data), number - self._index_numbers[entry])
            self._cache_offset(number, start + end)
        return self._cached_offsets[number]

    def _read_one_block(self, start: int) -> bytes:
        return self._read(start, end_of_block(self._read(start, LENGTH_BYTES), 0))

    def _read(self, start: int, count: int) -> bytes:
        start_in_newest = start - (self._size - len(self._newest))
        if start_in_newest >= 0:
            return self._newest[start_in_newest : start_in_newest + count]
        self._file.seek(start)
        return self._file.read(count)

    def _cache_offset(self, number: int, offset: int) -> None:
        if len(self._cached_offsets) >= CACHED_OFFSETS_MAX:
            self._cached_offsets.clear()
        self._cached_offsets[number] = offset
