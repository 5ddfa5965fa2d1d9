"""Consecutive ITCH messages that stay in their raw bytes, each after its two-byte length.

Only the messages that a tool wants ever become objects. The compiled scanner walks the others.
Without it, regular expressions that are derived from the layouts do, ten times as fast as a loop.
"""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from .. import itch
from ..message import layout, span
from ..soup.packets import LENGTH_BYTES
from . import scanner

COMMONEST_TYPES = b"ADUEXIFP"  # The expressions try the types in turn, so these come first.
STRIDES = 256, 32, 4  # How many messages one match steps over
USUAL_RECORD_BYTES = 33  # A message and its length
LETTERS_PER_MATCH = 8
SHORT_BYTES_MAX = 1024  # So few bytes are quick to walk again.
TAIL_BYTES = 128  # More than a whole message and a cut-off one
TIMESTAMP = span(itch.SystemEvent, "timestamp")
TIMESTAMP_BYTES = TIMESTAMP.stop - TIMESTAMP.start
TIMESTAMP_MAX = 256**TIMESTAMP_BYTES - 1

# Given a type's letter and the number of bytes after the letter, it returns the pattern for those
# bytes, or None to match no message of that type.
BodyPattern = Callable[[bytes, int], bytes | None]


@cache
def itch_lengths() -> dict[bytes, int]:
    """Return the length of each type of ITCH message by its letter, the commonest types first."""

    def rank(letter: bytes) -> int:
        if letter in COMMONEST_TYPES:
            return COMMONEST_TYPES.index(letter)
        return len(COMMONEST_TYPES)

    lengths = {letter.encode(): layout(kind).sizeof() for letter, kind in itch.MESSAGES.items()}
    return {letter: lengths[letter] for letter in sorted(lengths, key=rank)}


def any_bytes(count: int) -> bytes:
    """Return a pattern that matches any `count` bytes, with no backtracking."""
    return b".{%d}+" % count


def any_of(patterns: Sequence[bytes]) -> bytes:
    """Return the patterns as alternatives. With no pattern, the result never matches."""
    return b"|".join(patterns) or b"(?!)"


def _record_pattern(body_pattern: BodyPattern) -> bytes:
    """Return a pattern for a two-byte length, and then a known type of message of that length."""
    alternatives = []
    for letter, length in itch_lengths().items():
        if body := body_pattern(letter, length - 1):
            alternatives.append(re.escape(bytes([length])) + letter + body)
    return b"\\0(?:%b)" % any_of(alternatives)  # The length's high byte is always 0.


def compile_skipper(body_pattern: BodyPattern) -> re.Pattern[bytes]:
    """Compile an expression that skips over messages for as long as they match `body_pattern`."""
    # Without the branch that always fails, Python before 3.11.5 stops inside a message.
    return re.compile(b"(?:%b|(?!))*+" % _record_pattern(body_pattern), re.DOTALL)


class RecordPatterns(NamedTuple):
    """The expressions that walk any sequence of messages."""

    strides: list[tuple[int, re.Pattern[bytes]]]  # Each matches exactly that many messages.
    message: re.Pattern[bytes]  # Captures one message without its length
    letters: re.Pattern[bytes]  # Captures the type letters of the next few messages


@cache
def _patterns() -> RecordPatterns:
    record = _record_pattern(lambda letter, count: any_bytes(count))
    strides = [
        (stride, re.compile(b"(?:%b){%d}+" % (record, stride), re.DOTALL)) for stride in STRIDES
    ]
    bodies = [letter + any_bytes(length - 1) for letter, length in itch_lengths().items()]
    message = b"..(%b)" % any_of(bodies)
    # Look ahead to capture the letter, then step over the message. One match does that several
    # times, which shares out its cost.
    one_letter = b"(?=..(.))%b" % record
    optional_letter = b"(?:%b|)" % one_letter
    letters = one_letter + optional_letter * (LETTERS_PER_MATCH - 1)
    return RecordPatterns(strides, re.compile(message, re.DOTALL), re.compile(letters, re.DOTALL))


def count_well_formed(
    data: bytes, start: int, stop: int, count_max: int = sys.maxsize
) -> tuple[int, int]:
    """Walk up to `count_max` well-formed messages in `data[start:stop]`.

    Return their end and their number.
    """
    if scanner.is_compiled:
        return scanner.compiled.count_well_formed(data, start, stop, count_max)
    count = 0
    if stop - start > STRIDES[-1] * USUAL_RECORD_BYTES:
        for stride, pattern in _patterns().strides:
            last_start = stop - stride * USUAL_RECORD_BYTES  # A stride that runs out is wasted.
            while start <= last_start and count + stride <= count_max:
                match = pattern.match(data, start, stop)
                if not match:
                    break
                start = match.end()
                count += stride
    lengths = itch_lengths()
    # The last few go one at a time.
    while count < count_max and start + LENGTH_BYTES < stop and data[start] == 0:
        length = data[start + 1]
        end = start + LENGTH_BYTES + length
        if end > stop or lengths.get(data[start + 2 : start + 3]) != length:
            break
        start = end
        count += 1
    return start, count


class PackedMessages(Sequence[bytes]):
    """Well-formed ITCH messages of known types, in one buffer. Each follows a two-byte length."""

    def __init__(self, data: bytes, count: int) -> None:
        self.data = data
        self._count = count
        self._known_place = 0, 0  # The offset and index of a message, from which a walk may start

    @classmethod
    def leading(cls, data: bytes) -> tuple["PackedMessages", bytes]:
        """Split `data` into the well-formed messages that it begins with, and the bytes after."""
        # The walk pauses near the end, so that the last message can be found again quickly.
        near_end = early_count = 0
        if len(data) > SHORT_BYTES_MAX:
            near_end, early_count = count_well_formed(data, 0, len(data) - TAIL_BYTES)
        end, late_count = count_well_formed(data, near_end, len(data))
        messages = cls(data[:end], early_count + late_count)
        messages._known_place = near_end, early_count
        return messages, data[end:]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        if scanner.is_compiled:
            return iter(scanner.compiled.split(self.data))
        return iter(_patterns().message.findall(self.data))

    def __getitem__(self, index: Any) -> Any:
        """Return a message or a list of messages. Only the first and last few are quick to find."""
        if isinstance(index, slice):
            return list(self)[index]
        index = range(self._count)[index]  # Resolves a negative index, and checks the bounds
        start, start_index = self._known_place
        if index < start_index:
            start = start_index = 0
        offset, _ = count_well_formed(self.data, start, len(self.data), index - start_index)
        return self.message_at(offset)

    def message_at(self, offset: int) -> bytes:
        """Return the message whose length field is at this byte offset."""
        start = offset + LENGTH_BYTES
        return self.data[start : start + self.data[offset + 1]]

    def between(self, earliest: int, latest: int) -> "PackedMessages":
        """Return the messages whose timestamps are from `earliest` to `latest`, both included."""
        latest = min(latest, TIMESTAMP_MAX)
        if earliest > latest:
            return PackedMessages(b"", 0)
        if scanner.is_compiled:
            return PackedMessages(*scanner.compiled.between(self.data, earliest, latest))
        low = earliest.to_bytes(TIMESTAMP_BYTES)
        high = latest.to_bytes(TIMESTAMP_BYTES)
        kept = [message for message in self if low <= message[TIMESTAMP] <= high]
        if len(kept) == len(self):
            return self
        return PackedMessages(length_prefixed(kept), len(kept))

    def type_counts(self) -> list[tuple[int, int]]:
        """Return each type letter that occurs, in order, with its number of messages."""
        if scanner.is_compiled:
            return scanner.compiled.count_types(self.data)
        letters = b"".join(map(b"".join, _patterns().letters.findall(self.data)))
        return [(letter, letters.count(letter)) for letter in sorted(set(letters))]

    def not_skipped_by(
        self, get_skipper: Callable[[], re.Pattern[bytes]]
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the offset and bytes of each message at which a `compile_skipper` pattern stops.

        `get_skipper` is called again after each message, so the caller may change the pattern.
        """
        data = self.data
        offset = 0
        while match := get_skipper().match(data, offset):
            offset = match.end()
            if offset >= len(data):
                return
            message = self.message_at(offset)
            yield offset, message
            offset += LENGTH_BYTES + len(message)

    def with_indexes(self, by_offset: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """Turn (offset, message) pairs into (index, message) pairs. This takes a second walk."""
        index = 0
        previous_offset = 0
        for offset, message in by_offset:
            _, count = count_well_formed(self.data, previous_offset, offset)
            index += count
            previous_offset = offset
            yield index, message


def length_prefixed(messages: Sequence[bytes]) -> bytes:
    """Return the messages joined as in a BinaryFILE, each after its two-byte length."""
    if isinstance(messages, PackedMessages):  # They are in that form already.
        return messages.data
    return b"".join([len(message).to_bytes(LENGTH_BYTES) + message for message in messages])
