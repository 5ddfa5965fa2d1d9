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


class BidAsk(NamedTuple):
    """A best bid and a best offer, either of which may be missing."""

    bid: Price | None = None
    ask: Price | None = None

    def facing(self, is_buy: bool) -> Price | None:
        """Return the price that an order would meet: the offer for a buyer, else the bid."""
        return self.ask if is_buy else self.bid


class HaltState(Protocol):
    """What order handling may know of the procedure that has stopped a stock.

    `halts.procedure.Procedure` implements this, and describes each method.
    """

    state: TradingState
    began: Time
    last_quote: BidAsk  # The national quote when trading stopped
    follows_capture: bool
    is_frozen: bool  # No order may be entered, changed or cancelled.

    def refusal(self) -> Rejection | None: ...

    def check_order(self, order: Order) -> Rejection | None: ...

    def holding_book(self) -> Book | None: ...


class Stock:
    """One security's books, trades and trading state."""

    def __init__(self, listing: Listing, locate: int) -> None:
        self.listing = listing
        self.symbol = listing.symbol
        self.locate = locate
        self.book = Book()
        self.min_qty_book = Book()  # Orders with a minimum quantity, which rest apart
        self.on_open = OpenBook()
        self.on_close = CloseBook()
        self.tape = Tape()
        # What stops or bounds an order's trading
        self.halt: HaltState | None = None
        self.operational_halt = False
        self.short_sale_state: Literal["none", "triggered", "continued"] = "none"
        self.bands: Bands | None = None
        self.away_quote = BidAsk()  # The best bid and offer of the other markets
        self.protected_quote: BidAsk | None = None  # That quote, less what sweeps have cleared
        # A trade at or below this price starts the short sale price test. 0 if none can.
        self.short_sale_trigger: Price = 0
        # What `settle` calls after a change: the bands' monitor, the repricer and so on
        self.monitors: list[Callable[[], None]] = []
        self._rule_states: dict[type, Any] = {}

    def rule_state(self, kind: type[T]) -> T:
        """Return this stock's one instance of `kind`, making it on first use.

        A rule keeps its per-stock state this way, so that `Stock` need not know of the rule.
        """
        if kind not in self._rule_states:
            self._rule_states[kind] = kind()
        state: T = self._rule_states[kind]
        return state

    def __repr__(self) -> str:
        return f"<{self.symbol}>"

    @property
    def state(self) -> str:
        return self.halt.state if self.halt else "trading"

    @property
    def is_trading(self) -> bool:
        return self.halt is None and not self.operational_halt

    def sides(self, is_buy: bool) -> tuple[BookSide, BookSide]:
        """Return the bids or the offers of the main book and of the minimum quantity book."""
        return self.book.side(is_buy), self.min_qty_book.side(is_buy)

    def cross_book(self, cross: str | None) -> CrossBook:
        """Return what waits for the close if `cross` is "close", and otherwise for the open."""
        return self.on_close if cross == "close" else self.on_open

    @property
    def official_close(self) -> Price | None:
        """The official closing price, or None before the Closing Cross: Rule 4754(b)(4).

        It is worked out each time, since a trade may be broken.
        """
        close = self.on_close
        listing = self.listing
        if not close.match:
            return None
        price = close.midpoint_close or self.tape.last_sale_through(close.last_match)
        if price is None and listing.is_etp and not listing.is_listed_elsewhere:
            return listing.previous_close  # (A)(iv). A new ETP has none, by (A)(vi).
        return price

    def orders(self) -> list[Order]:
        """Return every open order in the stock, wherever it waits."""
        books = self.book, self.min_qty_book, self.on_close.extended, self.on_open.early
        rule_books = (state for state in self._rule_states.values() if isinstance(state, Book))
        waiting: tuple[Book | CrossBook, ...] = *books, *rule_books, self.on_open, self.on_close
        return [order for book in waiting if book for order in book.orders()]

    def settle(self) -> None:
        """Run the stock's monitors until they change nothing more. Call this after any change.

        The monitors may move the bands, pause the stock, and reprice, cancel or trade orders.
        """
        while self.monitors:
            before = self._monitored_state()
            for monitor in self.monitors:
                monitor()
            if before == self._monitored_state():
                return

    def _monitored_state(self) -> object:
        """Return a value that differs whenever the monitors need to run again."""
        return self.book.changes, self.min_qty_book.changes, self.bands, self.short_sale_state
