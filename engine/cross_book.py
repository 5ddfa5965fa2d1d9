"""The orders that wait for one stock's open, or for its close."""

from collections.abc import Callable
from typing import Any

from .book import Book
from .orders import Order
from .prices import Price
from .times import Time


class CrossBook:
    def __init__(self) -> None:
        self.firm = Book()  # Market and limit orders
        self.imbalance_only = Book()
        self.late_caps: list[tuple[Time, Price]] = []  # The reference prices that bound late orders
        self.awaits_capture = False  # Its time has come, and the capture has the price.
        self.heavier = "none"  # The side of the latest imbalance
        self.last_noii: tuple[object, Any] | None = None  # With what it was worked out from

    def __bool__(self) -> bool:
        return bool(self.firm or self.imbalance_only)

    def orders(self) -> list[Order]:
        return sorted(self.firm.orders() + self.imbalance_only.orders(), key=lambda o: o.time)


class OpenBook(CrossBook):
    def __init__(self) -> None:
        super().__init__()
        self.early = Book()  # Day orders that wait for the open but take no part in its cross
        self.held: list[Callable[[], None]] = []  # Changes to day orders, from 09:25
        self.is_over = False
        self.is_carrying_out = False  # Those changes, before the orders that waited join the book


class CloseBook(CrossBook):
    def __init__(self) -> None:
        super().__init__()
        self.match = 0  # The Closing Cross's number, once it has run
        self.extended = Book()  # For the Extended Trading Close
        self.extended_price: Price | None = None  # While that runs
        self.midpoints: list[Price] = []  # An ETP's, each second before the close
        self.midpoint_close: Price | None = None  # Their mean, if it is the official close
        self.last_match = 0  # Otherwise the last sale up to this number is the official close.
