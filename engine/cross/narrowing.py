"""Narrows a deep book to the few levels around the crossing, before each price is judged."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate

from ..ladder import Depth, Ladder
from ..prices import MARKET_BUY, MARKET_SELL, Price


class Curve:
    def __init__(self, depth: Depth, is_buy: bool) -> None:
        ladder, self._is_buy = Ladder.of(depth), is_buy
        self._limits, self._shares = ladder.limits, ladder.shares
        self._totals = [0, *accumulate(ladder.shares)]

    def __bool__(self) -> bool:
        return bool(self._limits)

    def at(self, price: Price) -> int:
        """The shares that would trade there."""
        if self._is_buy:
            return self._totals[-1] - self._totals[bisect_left(self._limits, price)]
        return self._totals[bisect_right(self._limits, price)]

    def between(self, low: Price, high: Price) -> Depth:
        """The levels beyond, which trade at any of those prices, are folded into one."""
        inside = slice(bisect_left(self._limits, low), bisect_right(self._limits, high))
        beyond = (
            (MARKET_BUY, self.at(high + 1)) if self._is_buy else (MARKET_SELL, self.at(low - 1))
        )
        return [*zip(self._limits[inside], self._shares[inside], strict=True), beyond]


def near_the_crossing(curves: Sequence[Curve], lower: Price, upper: Price) -> tuple[Price, Price]:
    """Every price that pairs the most shares is between these two.

    The curves are the book's, the cross's and the imbalance-only buys, and then the same sells.
    Firm orders alone pair some volume where they meet, and a price that could not reach that
    volume even with the imbalance-only orders is out.
    """

    def shares(kinds: Sequence[Curve], price: Price) -> int:
        return sum([curve.at(price) for curve in kinds])

    groups = curves[:2], curves[:3], curves[3:5], curves[3:]
    firm_buys, buys, firm_sells, sells = (list(filter(None, group)) for group in groups)
    prices = range(lower, upper + 1)
    meet = bisect_left(prices, True, key=lambda x: shares(firm_sells, x) >= shares(firm_buys, x))
    around = prices[max(0, meet - 1) : meet + 1]
    sure = max(min(shares(firm_buys, x), shares(firm_sells, x)) for x in around)
    first = bisect_left(prices, True, key=lambda x: shares(sells, x) >= sure)
    after = bisect_left(prices, True, first, key=lambda x: shares(buys, x) < sure)
    return prices[first], prices[after - 1]
