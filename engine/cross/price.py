"""The price finder that serves every cross: Rules 4752(d)(2), 4753(b)(2) and 4754(b)(2), (6), (7).

Every tick is a candidate (our choice). Nothing changes between two neighbouring limits, so each
such gap is judged once as a span, and the cost follows the price levels, not the ticks.
"""

from bisect import bisect_left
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


class Interest(NamedTuple):
    buys: Depth = ()
    sells: Depth = ()


class Bounds(NamedTuple):
    lower: Price = LOWEST_PRICE
    upper: Price = HIGHEST_PRICE


class Clearing(NamedTuple):
    price: Price
    paired: int
    imbalance: int
    side: Heavier
    market_buys_left: int  # Either of these is a market order imbalance.
    market_sells_left: int

    @property
    def market_shares_left(self) -> int:
        return self.market_buys_left or self.market_sells_left


NONE, ANY_PRICE = Interest(), Bounds()
UNENTERED = [0] * 6


def find_price(
    buys: Depth,
    sells: Depth,
    anchor: Price,
    *,
    on_cross: Interest = NONE,
    imbalance_only: Interest = NONE,
    within: Bounds = ANY_PRICE,
    book_adds_to_imbalance: bool = True,
    imbalance_leans: bool = False,
) -> Clearing:
    """The cross price. If `paired` is 0, nothing crosses.

    `buys` and `sells` are the book. `imbalance_only` trades with `on_cross` alone. With
    `imbalance_leans`, an imbalance puts the bound on its side in the anchor's place.
    An `anchor` of 0 means that the stock has no price at all.
    """
    kinds = (buys, on_cross.buys, imbalance_only.buys, sells, on_cross.sells, imbalance_only.sells)
    market_buys = sum(n for limit, n in (*buys, *on_cross.buys) if limit == MARKET_BUY)
    market_sells = sum(n for limit, n in (*sells, *on_cross.sells) if limit == MARKET_SELL)
    if not anchor:  # Our choice: the middle of the limits. Market orders alone make no price.
        limits = {limit for depth in kinds for limit, _ in depth} - {MARKET_BUY, MARKET_SELL}
        if not limits:
            return Clearing(0, 0, 0, "none", market_buys, market_sells)
        anchor = (min(limits) + max(limits)) // 2
    queues = None if book_adds_to_imbalance else (_Queue(kinds[:3], +1), _Queue(kinds[3:], -1))
    spans = [
        (*_judge(eligible, entered, queues), low, high)
        for low, high, eligible, entered in _spans(kinds, within)
    ]
    # Steps 1 to 3: most shares paired, least imbalance, an entered price with shares left.
    best = max(span[0] for span in spans)
    tied = [span[1:] for span in spans if span[0] == best]
    if imbalance_leans and len({side for side, _, _ in tied}) == 1:
        anchor = {"buy": within.upper, "sell": within.lower, "none": anchor}[tied[0][0]]
    # Step 4: nearest the anchor. Our choice: a tie goes to the lower price.
    _, price, side = min(
        (abs(price - anchor), price, side)
        for side, low, high in tied
        for inside in [min(max(anchor, low), high)]
        for price in (tick_floor(inside), tick_ceiling(inside))
    )
    paired, imbalance = best[0], -best[1]
    buys_left, sells_left = max(0, market_buys - paired), max(0, market_sells - paired)
    return Clearing(price, paired, imbalance, side, buys_left, sells_left)


class _Queue:
    """One side in price priority, to tell how many of the paired shares go to cross orders.

    Our choice: at one price they count as first, since the finder does not see times.
    """

    def __init__(self, kinds: Sequence[Depth], sign: int) -> None:
        book, cross, offsetting = kinds
        lots = sorted(
            (-limit * sign, kind, shares)
            for kind, depth in enumerate((cross, book, offsetting))
            for limit, shares in depth
        )
        self._ahead = [(0, 0, 0)]  # Running totals of the three kinds
        for _, kind, shares in lots:
            a, b, c = self._ahead[-1]
            self._ahead.append(
                (a + shares * (kind == 0), b + shares * (kind == 1), c + shares * (kind == 2))
            )

    def cross_shares_among(self, paired: int, offsetting_max: int) -> int:
        def total(ahead: tuple[int, int, int]) -> int:
            return ahead[0] + ahead[1] + min(ahead[2], offsetting_max)

        last = bisect_left(self._ahead, paired, key=total)
        if not last:
            return 0
        before, through = self._ahead[last - 1], self._ahead[last]
        return before[0] + min(through[0] - before[0], paired - total(before))


def _spans(
    kinds: Sequence[Depth], within: Bounds
) -> Iterator[tuple[Price, Price, list[int], list[int]]]:
    """Each run of alike ticks, with the shares of each kind that it admits and that name it."""
    ladder: defaultdict[Price, list[int]] = defaultdict(UNENTERED.copy)
    eligible = UNENTERED.copy()
    for kind, depth in enumerate(kinds):
        for limit, shares in depth:
            if kind < 3:
                ladder[tick_floor(limit)][kind] += shares
                eligible[kind] += shares
            else:
                ladder[tick_ceiling(limit)][kind] += shares

    low, high = tick_ceiling(within.lower), tick_floor(within.upper)
    for price in sorted(ladder):
        entered = ladder[price]
        if low < price and low <= high:
            yield low, min(tick_below(price), high), eligible, UNENTERED
        for kind in (3, 4, 5):
            eligible[kind] += entered[kind]
        if low <= price <= high:
            yield price, price, eligible, entered
        for kind in (0, 1, 2):
            eligible[kind] -= entered[kind]
        low = max(low, tick_above(price))
    if low <= high:
        yield low, high, eligible, UNENTERED


def _judge(
    eligible: list[int], entered: list[int], queues: tuple[_Queue, _Queue] | None
) -> tuple[tuple[int, int, bool], Heavier]:
    book_buys, cross_buys, io_buys, book_sells, cross_sells, io_sells = eligible
    demand, supply = book_buys + cross_buys, book_sells + cross_sells
    io_buys, io_sells = io_buys * bool(cross_sells), io_sells * bool(cross_buys)
    if demand < supply:
        paired = min(supply, demand + min(io_buys, cross_sells))
    else:
        paired = min(demand, supply + min(io_sells, cross_buys))
    leaves_shares = (
        demand + io_buys > paired and entered[0] + entered[1] + entered[2] * io_buys > 0
    ) or (supply + io_sells > paired and entered[3] + entered[4] + entered[5] * io_sells > 0)
    if queues:  # Only cross orders count, but the book may be ahead of them.
        buys_left = cross_buys - queues[0].cross_shares_among(paired, cross_sells)
        sells_left = cross_sells - queues[1].cross_shares_among(paired, cross_buys)
        side: Heavier = "buy" if buys_left > sells_left else "sell" if sells_left else "none"
        return (paired, -max(buys_left, sells_left), leaves_shares), side
    if demand > paired:
        return (paired, paired - demand, leaves_shares), "buy"
    if supply > paired:
        return (paired, paired - supply, leaves_shares), "sell"
    return (paired, 0, leaves_shares), "none"
