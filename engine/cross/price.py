"""The price finder that serves every cross: Rules 4752(d)(2), 4753(b)(2) and 4754(b)(2), (6), (7).

Every tick is a candidate (our choice), and so is each limit between ticks. Nothing changes between
two neighbouring limits, so each such gap is judged once as a span, and the cost follows the price
levels, not the ticks. In a deep book, only those near the crossing are judged.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ..ladder import Depth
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
from .narrowing import Curve, near_the_crossing

DEEP_LEVELS = 48  # From here on, narrowing saves more than it costs.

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
    anchor_is_candidate: bool = False,
) -> Clearing:
    """The cross price. If `paired` is 0, nothing crosses.

    `buys` and `sells` are the book. `imbalance_only` trades with `on_cross` alone. With
    `imbalance_leans`, an imbalance puts the bound on its side in the anchor's place.
    An `anchor` of 0 means that the stock has no price at all.
    """
    kinds = [buys, on_cross.buys, imbalance_only.buys, sells, on_cross.sells, imbalance_only.sells]
    judged = within
    if sum(map(len, kinds)) > DEEP_LEVELS:
        curves = [Curve(depth, kind < 3) for kind, depth in enumerate(kinds)]
        market_buys = sum(curve.at(MARKET_BUY) for curve in curves[:2])
        market_sells = sum(curve.at(MARKET_SELL) for curve in curves[3:5])
        judged = Bounds(*near_the_crossing(curves, *within))
        kinds = [curve.between(*judged) for curve in curves]
    else:
        market_buys = sum(n for limit, n in (*buys, *on_cross.buys) if limit == MARKET_BUY)
        market_sells = sum(n for limit, n in (*sells, *on_cross.sells) if limit == MARKET_SELL)
    spans = [
        (*_judge(eligible, entered, book_adds_to_imbalance), low, high)
        for low, high, eligible, entered in _spans(kinds, judged, anchor * anchor_is_candidate)
    ]
    # Steps 1 to 3: most shares paired, least imbalance, an entered price with shares left.
    best = max(span[0] for span in spans)
    paired, imbalance = best[0], -best[1]
    tied = [span[1:] for span in spans if span[0] == best]
    if not (anchor := anchor or _middle([span[2:] for span in spans if span[0][0] == paired])):
        return Clearing(0, 0, 0, "none", market_buys, market_sells)
    if imbalance_leans and len({side for side, _, _ in tied}) == 1:
        anchor = {"buy": within.upper, "sell": within.lower, "none": anchor}[tied[0][0]]
    # Step 4: nearest the anchor. Our choice: a tie goes to the lower price.
    _, price, side = min(
        (abs(price - anchor), price, side)
        for side, low, high in tied
        for inside in [min(max(anchor, low), high)]
        for price in ([low] if low == high else (tick_floor(inside), tick_ceiling(inside)))
    )
    buys_left, sells_left = max(0, market_buys - paired), max(0, market_sells - paired)
    return Clearing(price, paired, imbalance, side, buys_left, sells_left)


def _middle(spans: list[tuple[Price, Price]]) -> Price:
    """Our choice: the middle of the limits that bound the volume. Market orders make no price."""
    low, high = min(low for low, _ in spans), max(high for _, high in spans)
    ends = [low] * (low > LOWEST_PRICE) + [high] * (high < HIGHEST_PRICE)
    return sum(ends) // len(ends) if ends else 0


def _spans(
    kinds: Sequence[Depth], within: Bounds, also: Price
) -> Iterator[tuple[Price, Price, list[int], list[int]]]:
    """Each run of alike prices, with the shares of each kind that it admits and that name it."""
    also = within.lower if within.lower == within.upper else also
    ladder: defaultdict[Price, list[int]] = defaultdict(UNENTERED.copy)
    eligible = UNENTERED.copy()
    for kind, depth in enumerate(kinds):
        for limit, shares in depth:
            ladder[limit][kind] += shares
            eligible[kind] += shares * (kind < 3)

    low, high = tick_ceiling(within.lower), tick_floor(within.upper)
    for price in sorted({price for price, entered in ladder.items() if any(entered)} | {also}):
        entered = ladder[price]
        if low <= (last := min(tick_below(price), high)):
            yield low, last, eligible, UNENTERED
        eligible = [*eligible[:3], *(eligible[kind] + entered[kind] for kind in (3, 4, 5))]
        if within.lower <= price <= within.upper:
            yield price, price, eligible, entered
        eligible = [*(eligible[kind] - entered[kind] for kind in (0, 1, 2)), *eligible[3:]]
        low = max(low, tick_above(price))
    if low <= high:
        yield low, high, eligible, UNENTERED


def _judge(
    eligible: list[int], entered: list[int], book_counts: bool
) -> tuple[tuple[int, int, bool], Heavier]:
    book_buys, cross_buys, io_buys, book_sells, cross_sells, io_sells = eligible
    demand, supply = book_buys + cross_buys, book_sells + cross_sells
    if demand < supply:
        io_buys, io_sells = io_buys * bool(cross_sells), 0
        paired = min(supply, demand + min(io_buys, cross_sells))
    else:
        io_buys, io_sells = 0, io_sells * bool(cross_buys and demand > supply)
        paired = min(demand, supply + min(io_sells, cross_buys))
    buys_left = (demand if book_counts else cross_buys) - paired
    sells_left = (supply if book_counts else cross_sells) - paired
    side: Heavier = "buy" if buys_left > 0 else "sell" if sells_left > 0 else "none"
    is_entered = False
    # Our reading: an order names the price only if it trades in part, or is in the imbalance.
    for (book, cross, offsetting), total, offered, left in (
        (entered[:3], demand, io_buys, buys_left),
        (entered[3:], supply, io_sells, sells_left),
    ):
        here = book + cross + offsetting * bool(offered)
        is_cut = total + offered - here < paired < total + offered
        is_entered |= is_cut or (left > 0 and cross + book * book_counts > 0)
    return (paired, -max(0, buys_left, sells_left), is_entered), side
