"""One stock's trades of the day."""

from array import array
from bisect import bisect_left

from .prices import Price
from .times import Time


class Tape:
    """Columns, not objects: a trade costs 24 bytes."""

    __slots__ = ("matches", "prices", "times")

    def __init__(self) -> None:
        self.matches = array("q")
        self.times = array("q")
        self.prices = array("q")

    def record(self, match: int, time: Time, price: Price) -> None:
        self.matches.append(match)
        self.times.append(time)
        self.prices.append(price)

    @property
    def last_sale(self) -> Price | None:
        return self.prices[-1] if self.prices else None

    def traded_between(self, start: Time, end: Time) -> bool:
        first = bisect_left(self.times, start)
        return first < len(self.times) and self.times[first] <= end
