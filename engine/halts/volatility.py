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
    """They outlast a halt that another takes over from."""


class VolatilityTested(Halt):
    """No collars: the reference price must instead have settled."""

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        super().__init__(market, stock, anchor)
        self._references: deque[tuple[Time, Price]] = deque(maxlen=8)

    def holding_book(self) -> Book | None:
        """(A), (B): orders are held, unseen, until the Display Only Period begins."""
        return self.stock.kept(HeldOrders) if self.state == "halted" else None

    def display(self, reason: str) -> None:
        self._references.clear()
        super().display(reason)
        enter_waiting(self.market, self.stock, self.stock.kept(HeldOrders))

    def next_noii(self) -> Script:
        yield from super().next_noii()
        assert self.noii
        self._references.append((self.market.now, self.noii.reference))

    def order_imbalance(self) -> str | None:
        """(C): what is wrong, if anything."""
        cross = self.clearing()
        if cross.market_buys_left or cross.market_sells_left:
            return "not every market order would fill"
        then = self.market.now - self.rules.volatility_window
        earlier = next((price for time, price in reversed(self._references) if time <= then), 0)
        # Our choices: the 5% is of the earlier price, and with no price there is no move.
        allowed = max(
            percent(self.rules.volatility_percent, earlier), Fraction(self.rules.volatility_floor)
        )
        if earlier and cross.paired and abs(cross.price - earlier) > allowed:
            return "the reference price has moved too far in the last 15 seconds"
        return None

    def fault_in_the_book(self) -> str | None:
        return super().fault_in_the_book() or self.order_imbalance()
