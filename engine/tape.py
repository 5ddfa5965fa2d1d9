"""One stock's trades of the day."""

from array import array
from bisect import bisect_left

from .prices import Price
from .times import Time


class Tape:
    """Columns, not objects: a trade costs 24 bytes."""

    __slots__ = ("_window", "matches", "opened_at", "prices", "times")

    def __init__(self) -> None:
        self.matches = array("q")
        self.times = array("q")
        self.prices = array("q")
        self.opened_at: Price | None = None  # The price at which trading last began, if it had one
        self._window = 0, 0, 0  # The trades last added up: their first index, their end, their sum

    def record(self, match: int, time: Time, price: Price) -> None:
        self.matches.append(match)
        self.times.append(time)
        self.prices.append(price)

    @property
    def last_sale(self) -> Price | None:
        return self.prices[-1] if self.prices else None

    def last_sale_through(self, match: int) -> Price | None:
        index = bisect_left(self.matches, match + 1)
        return self.prices[index - 1] if index else None

    def last_sale_after(self, match: int) -> Price | None:
        return self.prices[-1] if self.matches and self.matches[-1] > match else None

    def last_match_before(self, time: Time) -> int:
        """The match number of the last trade before that time, or 0."""
        index = bisect_left(self.times, time)
        return self.matches[index - 1] if index else 0

    def traded_between(self, start: Time, end: Time) -> bool:
        first = self.first_time_since(start)
        return first is not None and first <= end

    def first_time_since(self, start: Time) -> Time | None:
        first = bisect_left(self.times, start)
        return self.times[first] if first < len(self.times) else None

    def first_price_between(self, start: Time, end: Time) -> Price | None:
        return (
            self.prices[bisect_left(self.times, start)] if self.traded_between(start, end) else None
        )

    def totals_since(self, start: Time) -> tuple[int, int]:
        """How many trades, and the sum of their prices. Only the change is added up."""
        first, end, prices = bisect_left(self.times, start), len(self.prices), self.prices
        was_first, was_end, total = self._window
        total += sum(prices[was_end:]) + sum(prices[first:was_first]) - sum(prices[was_first:first])
        self._window = first, end, total
        return end - first, total

    def holds(self, match: int) -> bool:
        index = bisect_left(self.matches, match)
        return index < len(self.matches) and self.matches[index] == match

    def strike(self, match: int) -> None:
        index = bisect_left(self.matches, match)
        first, end, total = self._window
        total -= self.prices[index] * (first <= index < end)
        self._window = first - (index < first), end - (index < end), total
        del self.matches[index], self.times[index], self.prices[index]
