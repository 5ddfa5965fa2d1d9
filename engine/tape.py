"""One stock's trades of the day."""

from array import array
from bisect import bisect_left

from .prices import Price
from .times import Time


class Tape:
    """A stock's trades in time order. They are kept as columns, so that a trade costs 24 bytes."""

    __slots__ = ("_summed_range", "matches", "opening_price", "prices", "times")

    def __init__(self) -> None:
        self.matches = array("q")
        self.times = array("q")
        self.prices = array("q")
        # The price at which trading last began, if it had one. The LULD bands start from it.
        self.opening_price: Price | None = None
        # The trades that `totals_since` last added up: first index, end index, sum of prices
        self._summed_range = 0, 0, 0

    def record(self, match: int, time: Time, price: Price) -> None:
        self.matches.append(match)
        self.times.append(time)
        self.prices.append(price)

    @property
    def last_sale(self) -> Price | None:
        return self.prices[-1] if self.prices else None

    def last_sale_through(self, match: int) -> Price | None:
        """Return the price of the last trade with a match number up to `match`, if any."""
        index = bisect_left(self.matches, match + 1)
        return self.prices[index - 1] if index else None

    def last_sale_after(self, match: int) -> Price | None:
        """Return the price of the latest trade, if it came after that match number."""
        return self.prices[-1] if self.matches and self.matches[-1] > match else None

    def last_match_before(self, time: Time) -> int:
        """Return the match number of the last trade before that time, or 0."""
        index = bisect_left(self.times, time)
        return self.matches[index - 1] if index else 0

    def traded_between(self, start: Time, end: Time) -> bool:
        """Whether any trade took place from `start` to `end` inclusive."""
        first = self.first_time_since(start)
        return first is not None and first <= end

    def first_time_since(self, start: Time) -> Time | None:
        """Return the time of the first trade at or after `start`, if any."""
        first = bisect_left(self.times, start)
        return self.times[first] if first < len(self.times) else None

    def first_price_between(self, start: Time, end: Time) -> Price | None:
        """Return the price of the first trade from `start` to `end` inclusive, if any."""
        if not self.traded_between(start, end):
            return None
        return self.prices[bisect_left(self.times, start)]

    def totals_since(self, start: Time) -> tuple[int, int]:
        """Return the number of trades since `start`, and the sum of their prices.

        The LULD reference price is their mean. The sum is kept between calls, so only the trades
        that have entered or left the window since the last call are added up.
        """
        prices = self.prices
        first = bisect_left(self.times, start)
        end = len(prices)
        old_first, old_end, price_sum = self._summed_range
        price_sum += sum(prices[old_end:])
        if first < old_first:
            price_sum += sum(prices[first:old_first])
        else:
            price_sum -= sum(prices[old_first:first])
        self._summed_range = first, end, price_sum
        return end - first, price_sum

    def has_trade(self, match: int) -> bool:
        index = bisect_left(self.matches, match)
        return index < len(self.matches) and self.matches[index] == match

    def remove(self, match: int) -> None:
        """Delete a broken trade, which must be on the tape.

        The running sum that `totals_since` keeps for the LULD mean price is corrected too.
        """
        index = bisect_left(self.matches, match)
        first, end, price_sum = self._summed_range
        if index < first:
            self._summed_range = first - 1, end - 1, price_sum
        elif index < end:
            self._summed_range = first, end - 1, price_sum - self.prices[index]
        del self.matches[index], self.times[index], self.prices[index]
