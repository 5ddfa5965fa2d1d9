"""Works on messages that each follow a two-byte length, as in a BinaryFILE or a MoldUDP64 packet.

Unlike `PackedMessages`, these blocks may hold anything. They are quickest as well-formed ITCH.
"""

import sys
from array import array
from collections.abc import Sequence
from itertools import chain
from operator import itemgetter

from ..compiler import Memo
from ..soup.packets import LENGTH_BYTES, split
from . import scanner
from .records import TIMESTAMP, PackedMessages, count_well_formed

# The header of a SoupBinTCP Sequenced Data packet, by the length of its message
SEQUENCED_HEADERS = Memo(lambda length: (length + 1).to_bytes(LENGTH_BYTES) + b"S")


def end_of_block(blocks: bytes, start: int) -> int:
    """Return where the block that begins at `start` ends, which may be beyond the bytes given."""
    return start + LENGTH_BYTES + int.from_bytes(blocks[start : start + LENGTH_BYTES])


def count_blocks(
    blocks: bytes, start: int, stop: int, count_max: int = sys.maxsize
) -> tuple[int, int]:
    """Walk up to `count_max` whole blocks in `blocks[start:stop]`. Return their end and number."""
    count = 0
    while True:
        start, well_formed_count = count_well_formed(blocks, start, stop, count_max - count)
        count += well_formed_count
        end = end_of_block(blocks, start)
        if count == count_max or end > stop:
            return start, count
        start = end
        count += 1


def split_blocks(blocks: bytes) -> list[bytes]:
    """Return the messages in whole blocks."""
    well_formed, rest = PackedMessages.leading(blocks)
    others, _ = split(rest)
    return [*well_formed, *others]


def timestamps_in(blocks: bytes, first: int) -> tuple[Sequence[int], bool]:
    """Return `first` followed by each block's ITCH timestamp, and whether they never fall."""
    if scanner.is_compiled:
        packed, end, is_rising = scanner.compiled.timestamps_in(blocks, first)
        if end == len(blocks):  # It stops at an odd message.
            return array("Q", [first]) + array("Q", packed), is_rising
    timestamps = map(itemgetter(TIMESTAMP), split_blocks(blocks))
    times = [first, *map(int.from_bytes, timestamps)]
    return times, times == sorted(times)


def as_sequenced_packets(blocks: bytes) -> bytes:
    """Return the messages in whole blocks as SoupBinTCP Sequenced Data packets."""
    packets = b""
    if scanner.is_compiled:  # It converts up to the first odd message.
        packets, end = scanner.compiled.as_sequenced_packets(blocks)
        blocks = blocks[end:]
    if blocks:
        messages = split_blocks(blocks)
        headers = map(SEQUENCED_HEADERS.__getitem__, map(len, messages))
        packets += b"".join(chain.from_iterable(zip(headers, messages, strict=True)))
    return packets
