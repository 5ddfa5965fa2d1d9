"""The orders that wait for one stock's open, or for its close."""

from collections.abc import Callable
from typing import Any

from .book import Book
from .orders import Order
from .prices import Price
from .times import Time


class CrossBook:
    """The orders that wait for one scheduled cross, and what its NOIIs have said so far."""

    def __init__(self) -> None:
        self.market_and_limit = Book()
        self.imbalance_only = Book()
        # The NOII reference prices that cap a late limit order's price, each with its time
        self.late_caps: list[tuple[Time, Price]] = []
        self.awaits_capture = False  # The cross is due, and waits for a capture to give its price.
        self.imbalance_side = "none"  # The side of the latest imbalance
        self.last_noii: tuple[object, Any] | None = None  # A cache: the inputs, and their NOII

    def __bool__(self) -> bool:
        """Whether any order waits to take part in the cross."""
        return bool(self.market_and_limit or self.imbalance_only)

    def orders(self) -> list[Order]:
        """Return every order that takes part in the cross, oldest first."""
        orders = self.market_and_limit.orders() + self.imbalance_only.orders()
        return sorted(orders, key=lambda order: order.time)


class OpenBook(CrossBook):
    """What waits for a stock's Opening Cross."""

    def __init__(self) -> None:
        super().__init__()
        self.early = Book()  # Day orders that wait for the open but take no part in its cross
        self.held_changes: list[Callable[[], None]] = []  # To day orders, put off from 09:25
        self.is_over = False  # The Opening Cross has run.
        # True while the held changes run, which is before the orders that waited join the book
        self.is_running_held_changes = False


class CloseBook(CrossBook):
    """What waits for a stock's Closing Cross, and what its official close is taken from."""

    def __init__(self) -> None:
        super().__init__()
        self.match = 0  # The Closing Cross's match number, or 0 until it has run
        self.extended = Book()  # The orders for the Extended Trading Close
        self.extended_price: Price | None = None  # The price of that session, while it runs
        self.midpoints: list[Price] = []  # An ETP's quote midpoint, each second before the close
        self.midpoint_close: Price | None = None  # Their mean, if it is the official close
        self.last_match = 0  # Otherwise the official close is the last sale up to this match.
