"""One security's state for the day."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from .book import Book
from .cross_book import CrossBook
from .listing import Listing
from .luld.bands import Bands
from .orders import CancelReason, Order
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
        self.conditional = Book()  # Orders with a minimum quantity
        self.on_open = CrossBook()
        self.on_close = CrossBook()
        self.extended_close = Book()
        self.early = Book()  # Day orders that wait for the open but take no part in its cross
        self.held = Book()  # Orders that wait for a Display Only Period, under the older rules
        self.tape = Tape()
        self.halt: Halt | None = None
        self.operational_halt = False
        self.is_recorded = False  # A capture is playing its orders and auctions.
        self.short_sale_state: Literal["none", "triggered", "continued"] = "none"
        self.bands: Bands | None = None
        self.opened_at: Price | None = None  # The price at which trading last began, if it had one
        self.away_quote: tuple[Price | None, Price | None] = None, None
        self.closing_match = 0  # The Closing Cross's number, once it has run
        self.cancels_pending: dict[Order, CancelReason] = {}  # Of orders that are locked in
        self.cancels_refused: set[Order] = set()
        self.extended_close_price: Price | None = None  # While that session runs
        self.followers: list[Callable[[], None]] = []

    def __repr__(self) -> str:
        return f"<{self.symbol}>"

    @property
    def state(self) -> str:
        return self.halt.state if self.halt else "trading"

    @property
    def is_trading(self) -> bool:
        return self.halt is None and not self.operational_halt

    @property
    def follows_capture(self) -> bool:
        """The operator's own halt overrides a capture."""
        return self.is_recorded and (self.halt is None or self.halt.is_recorded)

    def cross_book(self, cross: str | None) -> CrossBook:
        return self.on_close if cross == "close" else self.on_open

    @property
    def official_close(self) -> Price | None:
        return self.tape.last_sale_through(self.closing_match)

    def orders(self) -> list[Order]:
        """Every open order, wherever it waits."""
        books = self.book, self.conditional, self.extended_close, self.early, self.held
        waiting: tuple[Book | CrossBook, ...] = *books, self.on_open, self.on_close
        return [order for book in waiting if book for order in book.orders()]

    def settle(self) -> None:
        """After a change, let whatever follows the stock's book or trades catch up."""
        while self.followers:
            before = self.book.changes, self.bands
            for follower in self.followers:
                follower()
            if before == (self.book.changes, self.bands):
                return
