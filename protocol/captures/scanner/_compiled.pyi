"""The compiled scanner's interface. "Blocks" are messages that each follow a two-byte length."""

from collections.abc import Callable
from typing import Any

# module.c

def set_layout(letter: int, length: int, **offsets: int) -> None:
    """Declare one type of ITCH message. The offsets are named as in `Layout` in `scanner.h`."""

# messages.c. Each function stops at the first block that is not a well-formed ITCH message.

def count_well_formed(blocks: bytes, start: int, stop: int, count_max: int, /) -> tuple[int, int]:
    """Walk up to `count_max` messages in `blocks[start:stop]`. Return their end and number."""

def count_types(blocks: bytes, /) -> list[tuple[int, int]]:
    """Return each type letter that occurs, with its number of messages."""

def split(blocks: bytes, /) -> list[bytes]:
    """Return the messages, without their lengths."""

def of_types(blocks: bytes, letters: bytes, /) -> list[tuple[int, bytes]]:
    """Return the index and bytes of each message whose type is one of `letters`."""

def between(blocks: bytes, earliest: int, latest: int, /) -> tuple[bytes, int]:
    """Return the blocks whose timestamps are from `earliest` to `latest`, and their number."""

def timestamps_in(blocks: bytes, first: int, /) -> tuple[bytes, int, bool]:
    """Return the timestamps as native 64-bit numbers, and where in `blocks` the messages end.

    Also return whether the timestamps never fall, counting `first` as the one before them.
    """

def as_sequenced_packets(blocks: bytes, /) -> tuple[bytes, int]:
    """Return the messages as SoupBinTCP Sequenced Data packets, and where in `blocks` they end."""

def skip_other_stocks(
    blocks: bytes, start: int, can_skip: bytearray, symbols: bytes, /
) -> tuple[int, int]:
    """Skip messages whose locate is set in `can_skip`, unless they name one of `symbols`.

    The symbols are sorted and joined. Return the end and the number of the messages skipped.
    """

# records.c. Both return native 64-bit offsets: `first`, `start`, and each later record's end.

def pcap_bounds(
    data: bytes, first: int, start: int, is_big_endian: bool, magics: bytes, /
) -> bytes:
    """Find the whole records from `start`, up to one that begins with any of the joined magics."""

def pcapng_bounds(
    data: bytes, first: int, start: int, is_big_endian: bool, block_type: int, /
) -> bytes:
    """Find the undamaged blocks of one type from `start`."""

# packets.c

class PacketRun:
    """`traffic/packet_run.py` describes each method."""

    def __init__(self, next_number: int, /) -> None: ...
    def __len__(self) -> int: ...
    @property
    def next_number(self) -> int: ...
    def extend(
        self,
        data: bytes,
        bounds: bytes,
        index: int,
        layouts: tuple[tuple[bytes, int, dict[Any, Any]], ...],
        feed: object,
        find_earlier: Callable[[int], object],
        /,
    ) -> tuple[int, int, int, list[tuple[Any, int]]]: ...
    def packet_with(self, number: int, /) -> tuple[int, bytes, bytes]: ...
    def blocks(self) -> bytes: ...
    def record_indexes(self) -> list[int]: ...

# books.c

class OrderBooks:
    """`tools/captures/quotes.py` describes each method."""

    def __init__(
        self, effects: bytes, step_back_max: int, first_seed: int, second_seed: int, /
    ) -> None: ...
    def apply_ordinary(self, blocks: bytes, start: int, now: int, /) -> tuple[int, int, int]:
        """Apply messages up to one that the auditor must see.

        Return that one's offset, the latest timestamp, and the number about unknown orders.
        """
    def add(
        self, locate: int, is_buy: bool, reference: int, shares: int, price: int, /
    ) -> None: ...
    def reduce(self, reference: int, shares: int = ..., /) -> bool: ...
    def replace(self, original: int, reference: int, shares: int, price: int, /) -> bool: ...
    def best(self, locate: int, /) -> tuple[int, int]: ...
    def note_stock(
        self, locate: int, symbol: bytes, is_halted: bool, is_watched: bool, /
    ) -> None: ...
    def forget_stock(self, locate: int, /) -> None: ...
    def clear(self) -> None: ...
    def longest_chain(self) -> int:
        """Return the most orders that share a bucket, which bounds the cost of finding one."""
