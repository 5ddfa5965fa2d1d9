"""An index of the orders that the exchange reprices, so that a new quote finds only those it moves.

Such an order rests at the least aggressive of its limit, the price that it follows, and a bound. It
follows its peg or, with no peg, the band or Permitted Price that holds it back. The bound comes
from the bands, the price test and the away quote, and is the same for a whole group of orders. So
the order retreats when the followed price or the bound passes it, and advances when both have left
it room.

Prices here are signed, so that a higher one is more aggressive for a buyer and for a seller.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..market import Market
from ..orders import Display, Order, Peg, Side
from ..pieces import minimum
from ..prices import DOLLAR, HIGHEST_PRICE, LOWEST_PRICE, Price, tick_behind
from ..stock import BidAsk, Stock
from ..summary_index import GroupedIndex
from .liquidity import has_piece_of
from .minimums import wants_minimum_of_each
from .pricing import (
    FAR,
    UNPRICED,
    allowed_placement,
    followed_price,
    inside_bands,
    limit_price,
    probe_order,
    signed,
)
from .quotes import midpoint, permitted_price

# A placement that can be compared: (signed price, is not slid). Higher is more aggressive.
SignedPlacement = tuple[int, bool]
LEAST_AGGRESSIVE = (-FAR, False)
MOST_AGGRESSIVE = (FAR, True)


class RepricingGroup(NamedTuple):
    """Orders that follow the same price and have the same bound."""

    side: Side
    display: Display
    peg: Peg | None
    follows_bands: bool
    stays_behind_small_orders: bool
    is_unpriced: bool


class MoveThresholds(NamedTuple):
    """The followed prices and bounds at which an order, or any of several, must be repriced."""

    followed_below: int = -FAR  # It retreats if the followed price falls below this,
    bound_below: SignedPlacement = LEAST_AGGRESSIVE  # or if the bound falls below this.
    followed_from: int = FAR  # It advances if the followed price has reached this,
    bound_above: SignedPlacement = MOST_AGGRESSIVE  # and the bound is above this.
    # The rest matter only to an order that wants its minimum from each order.
    lowest_price: int = 0
    highest_limit: int = 0
    highest_offset: int = 0
    least_minimum: int = 0
    most_minimum: int = 0

    @staticmethod
    def combine(parts: Sequence["MoveThresholds"]) -> "MoveThresholds":
        columns = list(zip(*parts, strict=True))
        followed_below, bound_below, followed_from, bound_above = columns[:4]
        price, limit, offset, least, most = columns[4:]
        return MoveThresholds(
            max(followed_below), max(bound_below), min(followed_from), min(bound_above),
            min(price), max(limit), max(offset), min(least), max(most),
        )  # fmt: skip

    def is_passed(self, followed: int, bound: SignedPlacement) -> bool:
        """Whether that followed price and that bound make an order retreat or advance."""
        retreats = followed < self.followed_below or bound < self.bound_below
        return retreats or (followed >= self.followed_from and bound > self.bound_above)


def follows_bands(order: Order) -> bool:
    """Whether the order is repriced when the bands move.

    Rule 4120(b)(1)(C)(ii)e.2: a plain OUCH order is repriced on entry only.
    """
    attrs = order.attributes
    return bool(attrs.has_moving_peg or attrs.max_floor or attrs.has_discretion)


def _holding_price(stock: Stock, side: Side, with_bands: bool) -> Price:
    """Return the band or the Permitted Price, whichever holds that side's orders further back."""
    probe = probe_order(stock, side)
    price = inside_bands(probe, limit_price(probe)) if with_bands else limit_price(probe)
    return max(price, permitted_price(stock)) if side == "short" else price


def update_held_at(order: Order) -> None:
    """Set `order.held_at` to the price that holds an unpegged order short of its limit, or 0.

    Call this whenever the order is priced.
    """
    order.held_at = 0
    if order.price != order.limit and _may_be_held(order):
        hold = _holding_price(order.stock, order.side, follows_bands(order))
        if signed(hold, order.is_buy) < signed(limit_price(order), order.is_buy):
            order.held_at = hold


def _may_be_held(order: Order) -> bool:
    """Whether the order is unpegged, and advances when a band or the price test gives way."""
    return order.attributes.peg is None and (order.side == "short" or follows_bands(order))


class MovableOrders:
    """A stock's pegs, and the orders that a band or the price test holds short of their limits."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self._market = market
        self._stock = stock
        self._index = GroupedIndex[RepricingGroup, Order, MoveThresholds]()

    def __bool__(self) -> bool:
        return bool(self._index.groups)

    def has_pegs(self) -> bool:
        return any(group.peg for group in self._index.groups)

    def update(self, order: Order) -> None:
        """Keep the index current for an order that has joined, changed or left a book."""
        may_move = order.attributes.peg or (order.held_at and _may_be_held(order))
        if not (order.resting_in and may_move):
            self._index.discard(order)
            return
        group = _group_of(order)
        thresholds = _unpriced_thresholds(order) if group.is_unpriced else _thresholds(order)
        key = thresholds.followed_from, thresholds.bound_above, order.time
        self._index.put(order, group, key, thresholds)

    def midpoint_pegs(self) -> list[Order]:
        return [
            order
            for group, index in self._index.groups.items()
            if group.peg in ("midpoint", "fixed_midpoint")
            for order, _ in index.matching(lambda _: True)
        ]

    def due_fixed(self, quote: BidAsk) -> list[Order]:
        """Return the fixed midpoint orders that this quote's midpoint may have moved away from."""
        groups = (group for group in self._index.groups if group.peg == "fixed_midpoint")
        return [order for group in groups for order in self._due_in(group, quote)]

    def due(self, quote: BidAsk) -> list[Order]:
        """Return the orders that this quote may move, apart from fixed midpoint orders."""
        groups = (group for group in self._index.groups if group.peg != "fixed_midpoint")
        return [order for group in groups for order in self._due_in(group, quote)]

    def _due_in(self, group: RepricingGroup, quote: BidAsk) -> list[Order]:
        """Return the orders of one group whose thresholds this quote passes."""
        index = self._index.groups[group]
        is_buy = group.side == "buy"
        price = self._price_followed_by(group, quote)
        if price is None:  # With nothing to follow, every order that has a price loses it.
            if group.is_unpriced:
                return []
            return [order for order, _ in index.matching(lambda _: True)]
        followed = signed(price, is_buy)
        bound = self._bound_for(group, followed)
        if group.stays_behind_small_orders and not group.is_unpriced:
            matches = index.matching(
                lambda thresholds: self._may_move_with_minimum(thresholds, is_buy, followed, bound)
            )
        else:
            matches = index.matching(lambda thresholds: thresholds.is_passed(followed, bound))
        return [order for order, _ in matches]

    def _price_followed_by(self, group: RepricingGroup, quote: BidAsk) -> Price | None:
        """Return the price that the group follows under this quote, or None if there is none."""
        is_buy = group.side == "buy"
        if group.peg is None:
            return _holding_price(self._stock, group.side, group.follows_bands)
        if group.peg == "fixed_midpoint":
            return fixed_midpoint_price(quote, is_buy)
        return followed_price(self._stock, group.peg, is_buy, group.display != "hidden", quote)

    def _bound_for(self, group: RepricingGroup, followed: int) -> SignedPlacement:
        """Return the most aggressive placement that the rules allow any order of the group."""
        probe = probe_order(self._stock, group.side, group.display)
        # Under the price test, a midpoint may stand between the bid and the Permitted Price.
        furthest = abs(followed) if group.peg == "midpoint" else limit_price(probe)
        price, is_slid = allowed_placement(self._market, probe, furthest)
        return signed(price, probe.is_buy), not is_slid

    def _may_move_with_minimum(
        self, thresholds: MoveThresholds, is_buy: bool, followed: int, bound: SignedPlacement
    ) -> bool:
        """Whether any of these orders, which want their minimum from each order, may move.

        By Rule 4703(e), one that reaches only smaller orders has a tighter bound: a tick behind
        the other side's best price. One that reaches a large enough order has the usual bound.
        """
        opposite = self._stock.book.side(not is_buy)
        bound_price, _ = bound
        if opposite.best is None or signed(opposite.best.price, is_buy) > bound_price:
            return thresholds.is_passed(followed, bound)
        highest_price, _ = thresholds.bound_below
        highest_wanted = min(
            thresholds.highest_limit, followed + thresholds.highest_offset, bound_price
        )
        furthest = signed(max(highest_price, highest_wanted), is_buy)
        some_reach_enough = has_piece_of(opposite, thresholds.least_minimum, furthest)
        if some_reach_enough and thresholds.is_passed(followed, bound):
            return True
        all_reach_enough = has_piece_of(
            opposite, thresholds.most_minimum, signed(thresholds.lowest_price, is_buy)
        )
        tighter_bound = signed(tick_behind(opposite.best.price, is_buy), is_buy), True
        return not all_reach_enough and thresholds.is_passed(followed, tighter_bound)


def fixed_midpoint_price(quote: BidAsk, is_buy: bool) -> Price | None:
    """Return the midpoint that a fixed midpoint order is compared with, or None.

    For such an order, even a crossed quote has a midpoint: Rule 4703(d).
    """
    if not (quote.bid and quote.ask):
        return None
    return midpoint(BidAsk(*sorted((quote.bid, quote.ask))), is_buy)


def _group_of(order: Order) -> RepricingGroup:
    """Return the group under which an order that may be repriced is indexed."""
    return RepricingGroup(
        side="sell" if order.side == "short_exempt" else order.side,
        display=order.display,
        peg=order.attributes.peg,
        follows_bands=follows_bands(order),
        stays_behind_small_orders=_stays_behind_small_orders(order),
        is_unpriced=order.price == UNPRICED and order.attributes.peg != "fixed_midpoint",
    )


def _stays_behind_small_orders(order: Order) -> bool:
    """Whether the order is priced behind contra orders that are below its minimum: Rule 4703(e).

    A post-only order has a price rule of its own, and a fixed midpoint order never moves.
    """
    attrs = order.attributes
    return wants_minimum_of_each(order) and not attrs.post_only and attrs.peg != "fixed_midpoint"


def _thresholds(order: Order) -> MoveThresholds:
    """Return the thresholds at which a priced order must be repriced."""
    attrs = order.attributes
    is_buy = order.is_buy
    price = signed(order.price, is_buy)
    offset = signed(attrs.peg_offset, is_buy)
    current = price, not order.is_slid
    if attrs.peg is None:
        # Over OUCH it follows what held it when that gives way, but not the away quote alone.
        thresholds = MoveThresholds(
            followed_from=signed(order.held_at, is_buy) + 1, bound_above=current
        )
        offset = FAR
    elif attrs.peg == "fixed_midpoint":  # Any other midpoint cancels it, whatever the bound.
        thresholds = MoveThresholds(
            followed_below=price, followed_from=price + 1, bound_above=LEAST_AGGRESSIVE
        )
    else:
        thresholds = MoveThresholds(
            followed_below=price - offset,
            bound_below=current,
            followed_from=_next_price(order) - offset,
            bound_above=current,
        )
    if order.price == order.limit and not order.is_slid:  # It has nowhere to advance to.
        thresholds = MoveThresholds(
            followed_below=thresholds.followed_below, bound_below=thresholds.bound_below
        )
    if not _stays_behind_small_orders(order):
        return thresholds
    return thresholds._replace(
        lowest_price=price,
        highest_limit=signed(limit_price(order), is_buy),
        highest_offset=offset,
        least_minimum=minimum(order),
        most_minimum=minimum(order),
    )


def _next_price(order: Order) -> int:
    """Return the signed price of a peg's next more aggressive step."""
    if order.is_slid:  # That step is to be shown at its price.
        return signed(order.price, order.is_buy)
    if order.attributes.is_midpoint:
        return signed(order.price, order.is_buy) + 1
    return signed(tick_behind(order.price, not order.is_buy), order.is_buy)


def _unpriced_thresholds(order: Order) -> MoveThresholds:
    """Return the thresholds of a peg with no price.

    The peg waits until the followed price, plus its offset, is a valid price.
    """
    lowest = DOLLAR + 1 if order.attributes.post_only else LOWEST_PRICE  # Rule 4702(b)(5)
    lowest_followed = lowest - order.attributes.peg_offset
    highest_followed = HIGHEST_PRICE - order.attributes.peg_offset
    if order.is_buy:
        return MoveThresholds(followed_from=lowest_followed, bound_above=LEAST_AGGRESSIVE)
    # A seller's prices are negated, so its highest followed price is the least aggressive.
    if limit_price(order) >= lowest:  # Its limit keeps it high enough.
        return MoveThresholds(followed_from=-highest_followed, bound_above=LEAST_AGGRESSIVE)
    return MoveThresholds(followed_below=-lowest_followed + 1)
