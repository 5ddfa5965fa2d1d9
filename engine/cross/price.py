"""The price finder that serves every cross: Rules 4752(d)(2), 4753(b)(2) and 4754(b)(2), (6), (7).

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
    """
    kinds = (buys, on_cross.buys, imbalance_only.buys, sells, on_cross.sells, imbalance_only.sells)
    spans = [
        (*_judge(eligible, entered, book_adds_to_imbalance), low, high)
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
    buys_left = sum(n for limit, n in (*buys, *on_cross.buys) if limit == MARKET_BUY) - paired
    sells_left = sum(n for limit, n in (*sells, *on_cross.sells) if limit == MARKET_SELL) - paired
    return Clearing(price, paired, imbalance, side, max(0, buys_left), max(0, sells_left))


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
    eligible: list[int], entered: list[int], book_adds_to_imbalance: bool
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
    if not book_adds_to_imbalance:
        demand, supply = cross_buys, cross_sells
    if demand > paired:
        return (paired, paired - demand, leaves_shares), "buy"
    if supply > paired:
        return (paired, paired - supply, leaves_shares), "sell"
    return (paired, 0, leaves_shares), "none"
