"""Narrows a deep book to the few levels around the crossing, before each price is judged."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate

from ..ladder import Depth, Ladder
from ..prices import MARKET_BUY, MARKET_SELL, Price


class Curve:
    """A demand or supply curve: how many of some buys, or sells, would trade at each price."""

    def __init__(self, depth: Depth, is_buy: bool) -> None:
        ladder = Ladder.of(depth)
        self._is_buy = is_buy
        self._limits = ladder.limits
        self._shares = ladder.shares
        self._totals = [0, *accumulate(ladder.shares)]

    def __bool__(self) -> bool:
        return bool(self._limits)

    def at(self, price: Price) -> int:
        """Return the shares that would trade at that price."""
        if self._is_buy:
            return self._totals[-1] - self._totals[bisect_left(self._limits, price)]
        return self._totals[bisect_right(self._limits, price)]

    def between(self, low: Price, high: Price) -> Depth:
        """Return the depth from `low` to `high`.

        The more aggressive levels, which trade at any of those prices, are folded into one row.
        """
        inside = slice(bisect_left(self._limits, low), bisect_right(self._limits, high))
        if self._is_buy:
            beyond = MARKET_BUY, self.at(high + 1)
        else:
            beyond = MARKET_SELL, self.at(low - 1)
        return [*zip(self._limits[inside], self._shares[inside], strict=True), beyond]


def near_the_crossing(curves: Sequence[Curve], lower: Price, upper: Price) -> tuple[Price, Price]:
    """Narrow `lower` to `upper` to a range that holds every price that pairs the most shares.

    The curves are the book's, the cross's and the imbalance-only buys, and then the same sells.
    The book's and the cross's orders, called firm here, pair some volume by themselves. A price
    that could not reach that volume even with the imbalance-only orders is ruled out.
    """
    firm_buys = [curve for curve in curves[:2] if curve]
    all_buys = [curve for curve in curves[:3] if curve]
    firm_sells = [curve for curve in curves[3:5] if curve]
    all_sells = [curve for curve in curves[3:] if curve]
    prices = range(lower, upper + 1)

    def shares(side: Sequence[Curve], price: Price) -> int:
        return sum([curve.at(price) for curve in side])

    def first_index(holds: Callable[[Price], bool], start: int = 0) -> int:
        """Search for the first price at which a condition holds. It holds at all higher ones."""
        return bisect_left(prices, True, start, key=holds)

    meeting = first_index(lambda price: shares(firm_sells, price) >= shares(firm_buys, price))
    firm_volume = max(
        min(shares(firm_buys, price), shares(firm_sells, price))
        for price in prices[max(0, meeting - 1) : meeting + 1]
    )
    start = first_index(lambda price: shares(all_sells, price) >= firm_volume)
    end = first_index(lambda price: shares(all_buys, price) < firm_volume, start)
    return prices[start], prices[end - 1]
