"""Runs of ITCH messages that stay in their raw bytes, behind their lengths.

A regular expression, derived from the layouts, walks such a run ten times as fast as it could be
split. So only the messages that a tool wants ever become objects.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from .. import itch
from ..message import layout
from ..soup.packets import LENGTH_BYTES

COMMONEST = b"ADUEXIFP"  # The expression tries the types in turn.
STRIDES = 256, 32, 4
RECORD_BYTES_USUAL = 33


@cache
def itch_lengths() -> dict[bytes, int]:
    found = {letter.encode(): layout(kind).sizeof() for letter, kind in itch.MESSAGES.items()}
    return dict(sorted(found.items(), key=lambda pair: COMMONEST.find(pair[0]) % 256))


def any_bytes(count: int) -> bytes:
    return b".{%d}+" % count


def _record(rest_of: Callable[[bytes, int], bytes | None] | None = None) -> bytes:
    """`rest_of` gives the pattern for a type's bytes after its letter, or None to match none."""
    shapes = [
        re.escape(bytes([length])) + letter + rest
        for letter, length in itch_lengths().items()
        if (rest := rest_of(letter, length - 1) if rest_of else any_bytes(length - 1))
    ]
    return b"\\0(?:%b)" % (b"|".join(shapes) or b"(?!)")


def sieve(rest_of: Callable[[bytes, int], bytes | None]) -> re.Pattern[bytes]:
    """Passes over messages for as long as they match."""
    # Without the branch that always fails, Python before 3.11.5 stops inside a message.
    return re.compile(b"(?:%b|(?!))*+" % _record(rest_of), re.DOTALL)


class Patterns(NamedTuple):
    strides: list[tuple[int, re.Pattern[bytes]]]
    messages: re.Pattern[bytes]
    letters: re.Pattern[bytes]


@cache
def _patterns() -> Patterns:
    record = _record()
    strides = [(n, re.compile(b"(?:%b){%d}+" % (record, n), re.DOTALL)) for n in STRIDES]
    shapes = [letter + any_bytes(length - 1) for letter, length in itch_lengths().items()]
    # With many letters to a match, the cost of each match is shared.
    letters = b"(?=..(.))%b" % record + b"(?:(?=..(.))%b|)" % record * 7
    sources = b"..(%b)" % b"|".join(shapes), letters
    return Patterns(strides, *(re.compile(each, re.DOTALL) for each in sources))


def _walk(data: bytes, start: int, stop: int) -> tuple[int, int]:
    """Where the well-formed messages from `start` end, and how many they are."""
    count, lengths = 0, itch_lengths()
    if stop - start > STRIDES[-1] * RECORD_BYTES_USUAL:
        for stride, pattern in _patterns().strides:
            last = stop - stride * RECORD_BYTES_USUAL  # A stride that runs out is wasted.
            while start <= last and (match := pattern.match(data, start, stop)):
                start, count = match.end(), count + stride
    while start + LENGTH_BYTES < stop and not data[start]:
        end = start + LENGTH_BYTES + data[start + 1]
        if end > stop or lengths.get(data[start + 2 : start + 3]) != data[start + 1]:
            break
        start, count = end, count + 1
    return start, count


class PackedMessages(Sequence[bytes]):
    """Each is of a known type and has that type's length."""

    def __init__(self, data: bytes, count: int) -> None:
        self.data, self._count = data, count

    @classmethod
    def leading(cls, data: bytes) -> tuple["PackedMessages", bytes]:
        """As many as `data` begins with, and the bytes after them."""
        end, count = _walk(data, 0, len(data))
        return cls(data[:end], count), data[end:]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        return iter(_patterns().messages.findall(self.data))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        start, ahead = 0, range(self._count)[index]
        for stride, pattern in _patterns().strides:
            while ahead >= stride and (match := pattern.match(self.data, start)):
                start, ahead = match.end(), ahead - stride
        for _ in range(ahead):
            start += LENGTH_BYTES + self.data[start + 1]
        return self.at(start)

    def at(self, offset: int) -> bytes:
        start = offset + LENGTH_BYTES
        return self.data[start : start + self.data[offset + 1]]

    def letters(self) -> bytes:
        """The type of each."""
        return b"".join(map(b"".join, _patterns().letters.findall(self.data)))

    def caught_by(self, current: Callable[[], re.Pattern[bytes]]) -> Iterator[tuple[int, bytes]]:
        """The offset and bytes of each message that a sieve stops at. It may change on the way."""
        data, offset = self.data, 0
        while (match := current().match(data, offset)) and (offset := match.end()) < len(data):
            yield offset, (message := self.at(offset))
            offset += LENGTH_BYTES + len(message)

    def indexed(self, found: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """With indexes in place of offsets, which takes a second walk."""
        index = reached = 0
        for offset, message in found:
            index, reached = index + _walk(self.data, reached, offset)[1], offset
            yield index, message


Records = PackedMessages  # TEMPORARY
