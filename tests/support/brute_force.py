"""Rule 4753's price, found by trying every tick. It shares no code with the engine."""

from functools import lru_cache
from typing import NamedTuple

HIGHEST = 1_999_999_900


class Outcome(NamedTuple):
    """What a Halt Cross would do, and which step of the rule decided its price."""

    price: int
    paired: int
    imbalance: int
    side: str
    market_buys_left: int
    market_sells_left: int
    step: int  # The step, from 1 to 4, after which only one price was left


def ticks(low, high):
    """Return every price that can be entered from `low` to `high`."""
    cents = range(max(low + -low % 100, 10_000), min(high, HIGHEST) + 1, 100)
    return [*range(max(low, 1), min(high + 1, 10_000)), *cents]


@lru_cache(maxsize=64)
def cross(buys, sells, anchor):
    """Return the outcome of a cross. Each side is a tuple of (limit, shares).

    A market order's limit is None.
    """
    marks = [anchor, *(limit for limit, _ in buys + sells if limit is not None)]
    # Past the outermost mark all ticks are alike, and each is further from the anchor.
    low = min(marks)
    high = max(marks)
    prices = ticks(low - (3 if low <= 10_000 else 300), high + (3 if high < 9_997 else 300))
    demand = {p: sum(n for limit, n in buys if limit is None or limit >= p) for p in prices}
    supply = {p: sum(n for limit, n in sells if limit is None or limit <= p) for p in prices}

    def leaves_shares(price):
        excess = demand[price] - supply[price]
        heavier_side = buys if excess > 0 else sells
        return excess != 0 and any(limit == price for limit, _ in heavier_side)

    steps = (
        lambda p: min(demand[p], supply[p]),
        lambda p: -abs(demand[p] - supply[p]),
        leaves_shares,
        lambda p: (-abs(p - anchor), -p),
    )
    step = 0
    while len(prices) > 1:
        merits = [steps[step](p) for p in prices]
        best = max(merits)
        prices = [p for p, merit in zip(prices, merits, strict=True) if merit == best]
        step += 1
    [price] = prices
    paired = min(demand[price], supply[price])
    excess = demand[price] - supply[price]
    side = "none"
    if excess:
        side = "buy" if excess > 0 else "sell"
    left = [max(0, sum(n for p, n in orders if p is None) - paired) for orders in (buys, sells)]
    return Outcome(price, paired, abs(excess), side, *left, step)
