"""What the rules before 2025 share: Rule 4120(c)(7) as in SR-NASDAQ-2013-092."""

from collections import deque
from fractions import Fraction

from ..book import Book
from ..market import Market
from ..prices import Price, percent
from ..schedule import Script
from ..stock import Stock
from ..times import Time
from ..trading.waiting import enter_waiting
from .halt import Halt


class HeldOrders(Book):
    """A stock's orders that wait, undisplayed, for quoting to begin.

    They are kept on the stock, so that they outlast a halt that another takes over from.
    """


class VolatilityTestedHalt(Halt):
    """A halt with no collars, whose reference price must instead have settled before it reopens."""

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        super().__init__(market, stock, anchor)
        self._references: deque[tuple[Time, Price]] = deque(maxlen=8)  # From recent NOIIs

    def holding_book(self) -> Book | None:
        """Hold orders undisplayed until the Display Only Period begins: paragraphs (A) and (B)."""
        return self.stock.rule_state(HeldOrders) if self.state == "halted" else None

    def begin_display_only(self, reason: str) -> None:
        """Start quoting, and put the orders that were held on the book."""
        self._references.clear()
        super().begin_display_only(reason)
        enter_waiting(self.market, self.stock, self.stock.rule_state(HeldOrders))

    def next_noii(self) -> Script:
        """Publish the next NOII, and keep its reference price for the volatility test."""
        yield from super().next_noii()
        assert self.noii
        self._references.append((self.market.now, self.noii.reference))

    def order_imbalance(self) -> str | None:
        """Say why the stock has an order imbalance under paragraph (C), or return None."""
        cross = self.clearing()
        if cross.market_buys_left or cross.market_sells_left:
            return "not every market order would fill"
        window_start = self.market.now - self.rules.volatility_window
        earlier = next(
            (price for time, price in reversed(self._references) if time <= window_start), 0
        )
        # Our choices: the 5% is of the earlier price, and with no price there is no move.
        allowed = max(
            percent(self.rules.volatility_percent, earlier), Fraction(self.rules.volatility_floor)
        )
        if earlier and cross.paired and abs(cross.price - earlier) > allowed:
            return "the reference price has moved too far in the last 15 seconds"
        return None

    def describe_book_problem(self) -> str | None:
        return super().describe_book_problem() or self.order_imbalance()
