"""A stream that keeps its past on disk, so that a replay of any size takes constant memory."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from ...protocol import soup
from ...protocol.compiler import Memo
from ...protocol.soup.packets import LENGTH_BYTES, split
from ..translation.stream import Stream

INDEX_INTERVAL_BYTES = 1 << 14  # The index has an entry about this often.
CACHED_OFFSETS_MAX = 4096
READ_AHEAD_BYTES = 2048  # Enough to fill a MoldUDP64 packet
PACKET_BYTES_MAX = LENGTH_BYTES + 0xFFFF
# The header of a SoupBinTCP Sequenced Data packet, by the length of its message
HEADERS = Memo(lambda length: (length + 1).to_bytes(LENGTH_BYTES) + b"S")


class Spool(Stream):
    """The feed of a replay: SoupBinTCP packets, back to back in a temporary file.

    Only a sparse index from sequence numbers to file offsets stays in memory.
    """

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        assert self.framing is soup.FRAMING  # For speed, this class frames the packets itself.
        self._file = file
        self._size = 0
        self._index_numbers = array("Q", [1])
        self._index_offsets = array("Q", [0])
        self._cached_offsets: dict[int, int] = {}  # Of the messages that readers will want next

    def extend(self, messages: list[bytes]) -> None:
        """Append messages to the stream, and tell its readers."""
        headers = map(HEADERS.__getitem__, map(len, messages))
        data = b"".join(chain.from_iterable(zip(headers, messages, strict=True)))
        self._cache_offset(self.last + 1, self._size)
        self._file.seek(self._size)
        self._file.write(data)
        self._file.flush()
        self._size += len(data)
        self.last += len(messages)
        if self._size - self._index_offsets[-1] >= INDEX_INTERVAL_BYTES:
            self._index_numbers.append(self.last + 1)
            self._index_offsets.append(self._size)
        for reader in self.readers:
            reader()

    def packets(self, first: int, bytes_max: int) -> tuple[bytes, int]:
        """Return whole packets from number `first` on, and the number that follows them.

        They take at most `bytes_max`, unless the first alone is longer.
        """
        start = self._offset_of(first)
        last_entry = bisect_right(self._index_offsets, start + bytes_max) - 1
        if self._size - start <= bytes_max:
            end = self._size
            next_number = self.last + 1
        elif self._index_offsets[last_entry] > start:  # Ending there saves splitting the packets.
            end = self._index_offsets[last_entry]
            next_number = self._index_numbers[last_entry]
        else:
            bodies = self._read_bodies(start, bytes_max)
            if not bodies:
                bodies = self._read_bodies(start, PACKET_BYTES_MAX)[:1]
            end = start + _framed_size(bodies)
            next_number = first + len(bodies)
        self._cache_offset(next_number, end)
        return self._read(start, end - start), next_number

    def messages(self, first: int = 1) -> Iterator[bytes]:
        """Yield the messages from number `first` to the newest, reading a little at a time."""
        while first <= self.last:
            data, first = self.packets(first, READ_AHEAD_BYTES)
            bodies, _ = split(data)
            for body in bodies:
                yield body[1:]  # Without the packet's type

    def bytes_from(self, first: int) -> int:
        """Return the size of all the packets from number `first` on."""
        return self._size - self._offset_of(first)

    def _offset_of(self, number: int) -> int:
        """Return where a message's packet starts, reading on from the nearest index entry."""
        if number > self.last:
            return self._size
        if number not in self._cached_offsets:
            entry = bisect_right(self._index_numbers, number) - 1
            start = self._index_offsets[entry]
            is_last_entry = entry + 1 == len(self._index_offsets)
            end = self._size if is_last_entry else self._index_offsets[entry + 1]
            earlier = self._read_bodies(start, end - start)[: number - self._index_numbers[entry]]
            self._cache_offset(number, start + _framed_size(earlier))
        return self._cached_offsets[number]

    def _read_bodies(self, start: int, count: int) -> list[bytes]:
        """Return the whole packets, without their lengths, in `count` bytes of the file."""
        bodies, _ = split(self._read(start, count))
        return bodies

    def _read(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _cache_offset(self, number: int, offset: int) -> None:
        if len(self._cached_offsets) >= CACHED_OFFSETS_MAX:
            self._cached_offsets.clear()
        self._cached_offsets[number] = offset


def _framed_size(bodies: list[bytes]) -> int:
    """Return the size of packets together with their length fields."""
    return sum(map(len, bodies)) + LENGTH_BYTES * len(bodies)
