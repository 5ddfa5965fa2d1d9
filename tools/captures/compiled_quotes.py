"""`BestQuotes`, with the orders kept by the compiled scanner's `books.c`."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

from ...engine.prices import Price
from ...protocol.captures import scanner
from ...protocol.captures.blocks import end_of_block
from ...protocol.captures.records import length_prefixed
from ...protocol.captures.symbols import SYMBOL_BYTES
from ...protocol.soup.packets import LENGTH_BYTES
from .quotes import STEP_BACK_MAX, BestQuotes


class Effect(IntEnum):
    """What a type of message does to a book. `books.c` has the same numbers."""

    OTHER = 0  # The auditor must see it.
    ADD = 1
    CANCEL = 2
    DELETE = 3
    REPLACE = 4
    EXECUTE = 5  # As CANCEL, but the auditor must see it if the stock is halted.
    TRADE = 6  # It changes no book, but the auditor must see it if the stock is halted.


EFFECTS = {
    "A": Effect.ADD,
    "F": Effect.ADD,
    "X": Effect.CANCEL,
    "D": Effect.DELETE,
    "U": Effect.REPLACE,
    "E": Effect.EXECUTE,
    "C": Effect.EXECUTE,
    "P": Effect.TRADE,
}
EFFECT_TABLE = bytes(EFFECTS.get(chr(letter), Effect.OTHER) for letter in range(256))


class CompiledQuotes(BestQuotes):
    """The books in C, where adds, cancels, deletes, replaces and trades are all ordinary."""

    def __init__(self) -> None:
        super().__init__()
        # With random seeds, nobody can choose order references that collide in the hash table.
        seeds = secrets.randbits(64), secrets.randbits(64)
        self._books = scanner.compiled.OrderBooks(EFFECT_TABLE, STEP_BACK_MAX, *seeds)

    def apply_ordinary(
        self, messages: Sequence[bytes], must_yield_all: Callable[[], bool]
    ) -> Iterator[bytes]:
        blocks = length_prefixed(messages)
        apply_blocks = self._books.apply_ordinary
        offset = 0
        while True:
            if not must_yield_all():
                offset, self.time, unknown_orders = apply_blocks(blocks, offset, self.time)
                self.unknown_order_count += unknown_orders
            if offset == len(blocks):
                return
            start = offset + LENGTH_BYTES
            offset = end_of_block(blocks, offset)
            yield blocks[start:offset]

    def note_stock(
        self, locate: int, symbol: str | None, *, is_halted: bool, is_watched: bool
    ) -> None:
        padded = symbol.encode("latin-1").ljust(SYMBOL_BYTES) if symbol else b""
        self._books.note_stock(locate, padded, is_halted, is_watched)

    def best(self, locate: int) -> tuple[Price | None, Price | None]:
        bid, offer = self._books.best(locate)
        return bid or None, offer or None

    def forget_stock(self, locate: int) -> None:
        self._books.forget_stock(locate)

    def clear(self) -> None:
        self._books.clear()

    def _add(self, locate: int, is_buy: bool, reference: int, shares: int, price: Price) -> None:
        self._books.add(locate, is_buy, reference, shares, price)

    def _reduce(self, reference: int, shares: int | None = None) -> bool:
        if shares is None:
            return self._books.reduce(reference)
        return self._books.reduce(reference, shares)

    def _replace(self, original: int, reference: int, shares: int, price: Price) -> bool:
        return self._books.replace(original, reference, shares, price)
