"""One security's state for the day."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .book import Book
from .listing import Listing
from .orders import Order
from .tape import Tape

if TYPE_CHECKING:
    from .halts.halt import Halt


class Stock:
    def __init__(self, listing: Listing, locate: int) -> None:
        self.listing = listing
        self.symbol = listing.symbol
        self.locate = locate
        self.book = Book()
        self.early = Book()  # Day orders that wait for the open
        self.tape = Tape()
        self.halt: Halt | None = None

    def __repr__(self) -> str:
        return f"<{self.symbol}>"

    def orders(self) -> list[Order]:
        """Every open order, wherever it waits."""
        return [order for book in (self.book, self.early) for order in book.orders()]
