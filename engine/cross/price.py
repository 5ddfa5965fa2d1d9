"""The price finder that serves every cross: Rules 4752(d)(2), 4753(b)(2) and 4754(b)(2).

Every tick is a candidate (our choice). Nothing changes between two neighbouring limits, so each
such gap is judged once as a span, and the cost follows the price levels, not the ticks.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ..prices import (
    HIGHEST_PRICE,
    LOWEST_PRICE,
    MARKET_BUY,
    MARKET_SELL,
    Price,
    tick_above,
    tick_below,
    tick_ceiling,
    tick_floor,
)

Depth = Sequence[tuple[Price, int]]  # Shares by limit, in any order
Heavier = Literal["buy", "sell", "none"]


class Clearing(NamedTuple):
    price: Price
    paired: int
    imbalance: int
    side: Heavier
    market_buys_left: int  # Either of these is a market order imbalance.
    market_sells_left: int


class Span(NamedTuple):
    """Neighbouring ticks that the first three steps cannot tell apart."""

    merit: tuple[int, int, bool]
    low: Price
    high: Price
    side: Heavier


def find_price(buys: Depth, sells: Depth, anchor: Price) -> Clearing:
    """The cross price. If `paired` is 0, nothing crosses."""
    spans = list(_spans(buys, sells, LOWEST_PRICE, HIGHEST_PRICE))
    # Steps 1 to 3: most shares paired, least imbalance, an entered price with shares left.
    best = max(span.merit for span in spans)
    # Step 4: nearest the anchor. Our choice: a tie goes to the lower price.
    _, price, side = min(
        (abs(price - anchor), price, span.side)
        for span in spans
        if span.merit == best
        for price in _nearest(span, anchor)
    )
    paired, imbalance = best[0], -best[1]
    buys_left = sum(shares for limit, shares in buys if limit == MARKET_BUY) - paired
    sells_left = sum(shares for limit, shares in sells if limit == MARKET_SELL) - paired
    return Clearing(price, paired, imbalance, side, max(0, buys_left), max(0, sells_left))


def _nearest(span: Span, target: Price) -> tuple[Price, Price]:
    inside = min(max(target, span.low), span.high)
    return tick_floor(inside), tick_ceiling(inside)


def _spans(buys: Depth, sells: Depth, low: Price, high: Price) -> Iterator[Span]:
    entered: defaultdict[Price, list[int]] = defaultdict(lambda: [0, 0])
    for limit, shares in buys:
        entered[tick_floor(limit)][0] += shares
    for limit, shares in sells:
        entered[tick_ceiling(limit)][1] += shares

    demand, supply = sum(shares for _, shares in buys), 0
    for price in sorted(entered):
        bought, sold = entered[price]
        if low < price and low <= high:
            yield _judge(low, min(tick_below(price), high), demand, supply, 0, 0)
        supply += sold
        if low <= price <= high:
            yield _judge(price, price, demand, supply, bought, sold)
        demand -= bought
        low = max(low, tick_above(price))
    if low <= high:
        yield _judge(low, high, demand, supply, 0, 0)


def _judge(low: Price, high: Price, demand: int, supply: int, bought: int, sold: int) -> Span:
    if demand > supply:
        return Span((supply, supply - demand, bought > 0), low, high, "buy")
    if supply > demand:
        return Span((demand, demand - supply, sold > 0), low, high, "sell")
    return Span((demand, 0, False), low, high, "none")
