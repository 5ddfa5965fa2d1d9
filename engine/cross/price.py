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

ImbalanceSide = Literal["buy", "sell", "none"]


class CrossInterest(NamedTuple):
    """The buys and the sells of one kind of order, as shares by price."""

    buys: Depth = ()
    sells: Depth = ()


class PriceRange(NamedTuple):
    """The prices from `lower` to `upper`, inclusive."""

    lower: Price = LOWEST_PRICE
    upper: Price = HIGHEST_PRICE


class Clearing(NamedTuple):
    """What a cross would do: its price, the shares that it pairs, and what is left over."""

    price: Price
    paired: int
    imbalance: int
    side: ImbalanceSide
    market_buys_left: int  # Either of these is a market order imbalance.
    market_sells_left: int

    @property
    def market_shares_left(self) -> int:
        """The shares of market orders that would not fill, on whichever side has any."""
        return self.market_buys_left or self.market_sells_left


class Span(NamedTuple):
    """A run of prices at which a cross would do the same, and how good a choice they are."""

    # Steps 1 to 3: shares paired, the imbalance negated, and whether an order that is entered
    # at this price keeps shares. The highest score wins.
    score: tuple[int, int, bool]
    side: ImbalanceSide  # Of the imbalance
    low: Price
    high: Price


NO_INTEREST = CrossInterest()
ANY_PRICE = PriceRange()

# Shares are counted in lists with one item for each of six kinds of order: the book's, the
# on-cross and the imbalance-only buys, and then the same three kinds of sell.
BUY_KINDS = 0, 1, 2
SELL_KINDS = 3, 4, 5
NO_SHARES = [0] * 6


def find_price(
    buys: Depth,
    sells: Depth,
    anchor: Price,
    *,
    on_cross: CrossInterest = NO_INTEREST,
    imbalance_only: CrossInterest = NO_INTEREST,
    within: PriceRange = ANY_PRICE,
    book_adds_to_imbalance: bool = True,
    imbalance_leans: bool = False,
    anchor_is_candidate: bool = False,
) -> Clearing:
    """Return the best price in `within` and what a cross there would do.

    If `paired` is 0, nothing crosses.

    `buys` and `sells` are the book. `imbalance_only` trades with `on_cross` alone. The `anchor` is
    the price towards which ties are broken, or 0 if the stock has no price at all. With
    `imbalance_leans`, ties go instead towards the end of `within` on the imbalance's side. With
    `anchor_is_candidate`, the anchor may be chosen even if it lies between two ticks.
    """
    kinds = [buys, on_cross.buys, imbalance_only.buys, sells, on_cross.sells, imbalance_only.sells]
    judged = within
    if sum(map(len, kinds)) > DEEP_LEVELS:
        curves = [Curve(depth, is_buy=kind in BUY_KINDS) for kind, depth in enumerate(kinds)]
        market_buys = sum(curve.at(MARKET_BUY) for curve in curves[:2])
        market_sells = sum(curve.at(MARKET_SELL) for curve in curves[3:5])
        judged = PriceRange(*near_the_crossing(curves, *within))
        kinds = [curve.between(*judged) for curve in curves]
    else:
        market_buys = sum(n for limit, n in (*buys, *on_cross.buys) if limit == MARKET_BUY)
        market_sells = sum(n for limit, n in (*sells, *on_cross.sells) if limit == MARKET_SELL)
    extra_price = anchor if anchor_is_candidate else 0
    spans = [
        Span(*_judge(eligible, entered, book_adds_to_imbalance), low, high)
        for low, high, eligible, entered in _price_runs(kinds, judged, extra_price)
    ]

    # Steps 1 to 3: most shares paired, least imbalance, an entered price with shares left.
    best_score = max(span.score for span in spans)
    paired = best_score[0]
    imbalance = -best_score[1]
    tied = [span for span in spans if span.score == best_score]

    # Step 4: nearest the anchor.
    if not anchor:
        anchor = _middle([span for span in spans if span.score[0] == paired])
    if not anchor:
        return Clearing(0, 0, 0, "none", market_buys, market_sells)
    if imbalance_leans:
        sides = {span.side for span in tied}
        if sides == {"buy"}:
            anchor = within.upper
        elif sides == {"sell"}:
            anchor = within.lower
    price, side = _nearest(tied, anchor)
    buys_left = max(0, market_buys - paired)
    sells_left = max(0, market_sells - paired)
    return Clearing(price, paired, imbalance, side, buys_left, sells_left)


def _nearest(spans: list[Span], anchor: Price) -> tuple[Price, ImbalanceSide]:
    """Return the price in these spans that is nearest the anchor, and its imbalance's side.

    Our choice: a tie goes to the lower price.
    """
    candidates = []
    for span in spans:
        if span.low == span.high:  # It may be a limit between two ticks.
            prices = [span.low]
        else:
            inside = min(max(anchor, span.low), span.high)
            prices = [tick_floor(inside), tick_ceiling(inside)]
        for price in prices:
            candidates.append((abs(price - anchor), price, span.side))
    _, price, side = min(candidates)
    return price, side


def _middle(spans: list[Span]) -> Price:
    """Return an anchor for a stock with no price: the middle of the limits that bound the spans.

    This is our choice. Market orders make no price, so with only those the result is 0.
    """
    low = min(span.low for span in spans)
    high = max(span.high for span in spans)
    limits = []
    if low > LOWEST_PRICE:
        limits.append(low)
    if high < HIGHEST_PRICE:
        limits.append(high)
    return sum(limits) // len(limits) if limits else 0


def _price_runs(
    kinds: Sequence[Depth], within: PriceRange, extra_price: Price
) -> Iterator[tuple[Price, Price, list[int], list[int]]]:
    """Yield each limit price, and each gap between two limits, from the lowest up.

    Each comes as (low, high, eligible, entered): the shares of each kind that would trade at those
    prices, and the shares whose limit is exactly there. `extra_price` is treated as a limit.
    """
    if within.lower == within.upper:
        extra_price = within.lower
    entered_at: defaultdict[Price, list[int]] = defaultdict(NO_SHARES.copy)
    eligible = NO_SHARES.copy()  # Below every limit, all the buys would trade and no sell would.
    for kind, depth in enumerate(kinds):
        is_buy = kind in BUY_KINDS
        for limit, shares in depth:
            entered_at[limit][kind] += shares
            if is_buy:
                eligible[kind] += shares
    limits = {price for price, entered in entered_at.items() if any(entered)}

    gap_low = tick_ceiling(within.lower)
    highest = tick_floor(within.upper)
    for price in sorted(limits | {extra_price}):
        entered = entered_at[price]
        gap_high = min(tick_below(price), highest)
        if gap_low <= gap_high:
            yield gap_low, gap_high, eligible.copy(), NO_SHARES
        for kind in SELL_KINDS:  # Sells trade from their limit up,
            eligible[kind] += entered[kind]
        if within.lower <= price <= within.upper:
            yield price, price, eligible.copy(), entered
        for kind in BUY_KINDS:  # and buys trade no higher than theirs.
            eligible[kind] -= entered[kind]
        gap_low = max(gap_low, tick_above(price))
    if gap_low <= highest:
        yield gap_low, highest, eligible, NO_SHARES


def _judge(
    eligible: list[int], entered: list[int], book_adds_to_imbalance: bool
) -> tuple[tuple[int, int, bool], ImbalanceSide]:
    """Return the `Span.score` of a cross at one price, and the side of its imbalance."""
    book_buys, cross_buys, io_buys, book_sells, cross_sells, io_sells = eligible
    demand = book_buys + cross_buys
    supply = book_sells + cross_sells
    # Imbalance-only (IO) orders count only on the lighter side, and only against on-cross orders.
    if demand >= supply or not cross_sells:
        io_buys = 0
    if demand <= supply or not cross_buys:
        io_sells = 0
    paired = min(demand + min(io_buys, cross_sells), supply + min(io_sells, cross_buys))

    buys_left = (demand if book_adds_to_imbalance else cross_buys) - paired
    sells_left = (supply if book_adds_to_imbalance else cross_sells) - paired
    side: ImbalanceSide = "none"
    if buys_left > 0:
        side = "buy"
    elif sells_left > 0:
        side = "sell"

    # Our reading: an order names the price only if it trades in part, or is in the imbalance.
    is_entered = False
    for (book_here, cross_here, io_here), firm, io, left in (
        (entered[:3], demand, io_buys, buys_left),
        (entered[3:], supply, io_sells, sells_left),
    ):
        shares_here = book_here + cross_here
        if io:
            shares_here += io_here
        trades_in_part = firm + io - shares_here < paired < firm + io
        counted_here = book_here + cross_here if book_adds_to_imbalance else cross_here
        if trades_in_part or (left > 0 and counted_here > 0):
            is_entered = True
    return (paired, -max(0, buys_left, sells_left), is_entered), side
