"""One security's state for the day."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from .bands import Bands
from .book import Book, BookSide
from .cross_book import CloseBook, CrossBook, OpenBook
from .listing import Listing
from .orders import Order, Rejection
from .prices import Price
from .tape import Tape
from .times import Time

T = TypeVar("T")
TradingState = Literal["halted", "paused", "quoting", "trading"]


class Quote(NamedTuple):
    bid: Price | None = None
    ask: Price | None = None

    def facing(self, is_buy: bool) -> Price | None:
        return self.ask if is_buy else self.bid


class Stop(Protocol):
    """All that trading may know of the procedure that has stopped a stock."""

    state: TradingState
    began: Time
    last_quote: Quote  # The national one, when trading stopped
    follows_capture: bool
    is_frozen: bool  # No order may be entered, changed or cancelled.

    def refusal(self) -> Rejection | None: ...

    def objection_to(self, order: Order) -> Rejection | None: ...

    def holding_book(self) -> Book | None: ...


class Stock:
    def __init__(self, listing: Listing, locate: int) -> None:
        self.listing = listing
        self.symbol = listing.symbol
        self.locate = locate
        self.book = Book()
        self.conditional = Book()  # Orders with a minimum quantity
        self.on_open = OpenBook()
        self.on_close = CloseBook()
        self.tape = Tape()
        # What stops or bounds an order's trading
        self.halt: Stop | None = None
        self.operational_halt = False
        self.short_sale_state: Literal["none", "triggered", "continued"] = "none"
        self.bands: Bands | None = None
        self.away_quote = Quote()
        self.protected: Quote | None = None  # That quote, less what sweep orders have cleared
        self.short_sale_trigger: Price = 0  # While a trade there would start the price test
        self.followers: list[Callable[[], None]] = []
        self._kept: dict[type, Any] = {}

    def kept(self, kind: type[T]) -> T:
        """What one rule keeps about this stock, made when it is first needed."""
        found: T = self._kept[kind] if kind in self._kept else self._kept.setdefault(kind, kind())
        return found

    def __repr__(self) -> str:
        return f"<{self.symbol}>"

    @property
    def state(self) -> str:
        return self.halt.state if self.halt else "trading"

    @property
    def is_trading(self) -> bool:
        return self.halt is None and not self.operational_halt

    def sides(self, is_buy: bool) -> tuple[BookSide, BookSide]:
        """The bids or the offers: those on the book, then those with a minimum quantity."""
        return self.book.side(is_buy), self.conditional.side(is_buy)

    def cross_book(self, cross: str | None) -> CrossBook:
        return self.on_close if cross == "close" else self.on_open

    @property
    def official_close(self) -> Price | None:
        """Rule 4754(b)(4). It is worked out each time, since a trade may be broken."""
        close, listing = self.on_close, self.listing
        if not close.match:
            return None
        price = close.midpoint_close or self.tape.last_sale_through(close.last_match)
        if price is None and listing.is_etp and not listing.is_listed_elsewhere:
            return listing.previous_close  # (A)(iv). A new ETP has none, by (A)(vi).
        return price

    def orders(self) -> list[Order]:
        """Every open order, wherever it waits."""
        books = self.book, self.conditional, self.on_close.extended, self.on_open.early
        kept = (each for each in self._kept.values() if isinstance(each, Book))
        waiting: tuple[Book | CrossBook, ...] = *books, *kept, self.on_open, self.on_close
        return [order for book in waiting if book for order in book.orders()]

    def settle(self) -> None:
        """After a change, let whatever follows the stock's book or trades catch up."""
        while self.followers:
            before = self._followed()
            for follower in self.followers:
                follower()
            if before == self._followed():
                return

    def _followed(self) -> object:
        return self.book.changes, self.conditional.changes, self.bands, self.short_sale_state
