"""A stream that keeps its past on disk, so that a capture of any size replays in flat memory."""

from array import array
from bisect import bisect_right
from itertools import chain
from typing import BinaryIO

from ...protocol.compiler import Memo
from ...protocol.soup.packets import LENGTH_BYTES, split
from ..translation.stream import Stream

MARK_BYTES = 1 << 14  # The index has an entry about this often.
PLACES_MAX = 4096
PACKET_BYTES_MAX = LENGTH_BYTES + 0xFFFF
HEADERS = Memo(lambda length: (length + 1).to_bytes(LENGTH_BYTES) + b"S")


class Spool(Stream):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._file, self._size = file, 0
        self._numbers, self._offsets = array("Q", [1]), array("Q", [0])
        self._places: dict[int, int] = {}  # Where readers stopped, by the number they want next

    def extend(self, messages: list[bytes]) -> None:
        headers = map(HEADERS.__getitem__, map(len, messages))
        data = b"".join(chain.from_iterable(zip(headers, messages, strict=True)))
        self._remember(self.last + 1, self._size)
        self._file.seek(self._size)
        self._file.write(data)
        self._file.flush()
        self._size += len(data)
        self.last += len(messages)
        if self._size - self._offsets[-1] >= MARK_BYTES:
            self._numbers.append(self.last + 1)
            self._offsets.append(self._size)
        for reader in self.readers:
            reader()

    def packets(self, first: int, bytes_max: int) -> tuple[bytes, int]:
        start = self._start(first)
        mark = bisect_right(self._offsets, start + bytes_max) - 1
        if self._size - start <= bytes_max:
            end, following = self._size, self.last + 1
        elif self._offsets[mark] > start:
            end, following = self._offsets[mark], self._numbers[mark]
        else:
            bodies = self._bodies(start, bytes_max) or self._bodies(start, PACKET_BYTES_MAX)[:1]
            end, following = start + _size_of(bodies), first + len(bodies)
        self._remember(following, end)
        return self._read(start, end - start), following

    def bytes_from(self, first: int) -> int:
        return self._size - self._start(first)

    def _start(self, number: int) -> int:
        if number > self.last:
            return self._size
        if number not in self._places:
            mark = bisect_right(self._numbers, number) - 1
            start, end = [*self._offsets[mark : mark + 2], self._size][:2]
            ahead = self._bodies(start, end - start)[: number - self._numbers[mark]]
            self._remember(number, start + _size_of(ahead))
        return self._places[number]

    def _bodies(self, start: int, count: int) -> list[bytes]:
        return split(self._read(start, count))[0]

    def _read(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _remember(self, number: int, offset: int) -> None:
        if len(self._places) >= PLACES_MAX:
            self._places.clear()
        self._places[number] = offset


def _size_of(bodies: list[bytes]) -> int:
    return sum(map(len, bodies)) + LENGTH_BYTES * len(bodies)
