"""One security's state for the day."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from .book import Book
from .listing import Listing
from .luld.bands import Bands
from .orders import Order
from .prices import Price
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
        self.held = Book()  # Orders that wait for a Display Only Period, under the older rules
        self.tape = Tape()
        self.halt: Halt | None = None
        self.operational_halt = False
        self.short_sale_state: Literal["none", "triggered", "continued"] = "none"
        self.bands: Bands | None = None
        self.opened_at: Price | None = None  # The price at which trading last began, if it had one
        self.followers: list[Callable[[], None]] = []

    def __repr__(self) -> str:
        return f"<{self.symbol}>"

    @property
    def state(self) -> str:
        return self.halt.state if self.halt else "trading"

    def orders(self) -> list[Order]:
        """Every open order, wherever it waits."""
        return [order for book in (self.book, self.early, self.held) for order in book.orders()]

    def settle(self) -> None:
        """After a change, let whatever follows the stock's book or trades catch up."""
        for follower in self.followers:
            follower()
