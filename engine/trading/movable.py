"""The orders that the exchange moves, indexed so that a new quote finds only those that it moves.

Such an order stands at the least aggressive of its limit, its peg and a bound. The bound comes from
the bands, the price test and the away quote, and is the same for a whole group of orders. So the
order retreats when the peg or the bound passes it, and advances when both have left it room.

Prices here are signed, so that a higher one is more aggressive for a buyer and for a seller.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..market import Market
from ..orders import Display, Order, Peg, Side
from ..pieces import minimum
from ..prices import DOLLAR, HIGHEST_PRICE, LOWEST_PRICE, Price, tick_behind
from ..stock import Quote, Stock
from ..summary_index import GroupedIndex
from .liquidity import has_piece_of
from .minimums import wants_minimum_of_each
from .pricing import (
    FAR,
    UNPRICED,
    followed_price,
    inside_bands,
    lawful_placing,
    limit_price,
    market_order,
    signed,
)
from .quotes import midpoint, permitted_price

# A signed price, and whether the order is not shown a tick behind it. Higher is more aggressive.
Standing = tuple[int, bool]
LOWEST_STANDING, HIGHEST_STANDING = (-FAR, False), (FAR, True)


class Group(NamedTuple):
    """Orders that follow the same price and have the same bound."""

    side: Side
    display: Display
    peg: Peg | None
    follows_bands: bool
    stays_behind_small_orders: bool
    is_adrift: bool


class Thresholds(NamedTuple):
    """The summary of when an order moves.

    The lead is the price that its peg follows. With no peg, it is the band or the Permitted Price.
    """

    lead_below: int = -FAR  # It retreats if the lead falls below this,
    bound_below: Standing = LOWEST_STANDING  # or if the bound falls below this.
    lead_from: int = FAR  # It advances if the lead has reached this,
    bound_above: Standing = HIGHEST_STANDING  # and the bound is above this.
    # The rest matter only to an order that wants its minimum from each order.
    lowest_price: int = 0
    highest_limit: int = 0
    highest_offset: int = 0
    least_minimum: int = 0
    most_minimum: int = 0

    @staticmethod
    def combine(parts: Sequence["Thresholds"]) -> "Thresholds":
        lead_below, bound_below, lead_from, bound_above, price, limit, offset, least, most = zip(
            *parts, strict=True
        )
        return Thresholds(
            max(lead_below), max(bound_below), min(lead_from), min(bound_above),
            min(price), max(limit), max(offset), min(least), max(most),
        )  # fmt: skip

    def is_passed(self, lead: int, bound: Standing) -> bool:
        retreats = lead < self.lead_below or bound < self.bound_below
        return retreats or (lead >= self.lead_from and bound > self.bound_above)


def follows_bands(order: Order) -> bool:
    """Rule 4120(b)(1)(C)(ii)e.2: a plain OUCH order is repriced on entry only."""
    asked = order.attributes
    return bool(asked.has_moving_peg or asked.max_floor or asked.has_discretion)


def _hold_on(stock: Stock, side: Side, with_bands: bool) -> Price:
    """The band or the Permitted Price, whichever holds such an order further back."""
    sample = market_order(stock, side)
    price = inside_bands(sample, limit_price(sample)) if with_bands else limit_price(sample)
    return max(price, permitted_price(stock)) if side == "short" else price


def note_hold(order: Order) -> None:
    """Record what holds an unpegged order short of its limit. Call it when the order is priced."""
    order.held_at = 0
    if order.price != order.limit and _may_be_held(order):
        hold = _hold_on(order.stock, order.side, follows_bands(order))
        if signed(hold, order.is_buy) < signed(limit_price(order), order.is_buy):
            order.held_at = hold


def _may_be_held(order: Order) -> bool:
    return order.attributes.peg is None and (order.side == "short" or follows_bands(order))


class MovableOrders:
    """A stock's pegs, and the orders that a band or the price test holds short of their limits."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self._market, self._stock = market, stock
        self._index = GroupedIndex[Group, Order, Thresholds]()

    def __bool__(self) -> bool:
        return bool(self._index.groups)

    def has_pegs(self) -> bool:
        return any(group.peg for group in self._index.groups)

    def update(self, order: Order) -> None:
        """Take note of an order that has joined, changed or left a book."""
        may_move = order.attributes.peg or (order.held_at and _may_be_held(order))
        if not (order.resting_in and may_move):
            self._index.discard(order)
            return
        group = _group_of(order)
        thresholds = _adrift_thresholds(order) if group.is_adrift else _thresholds(order)
        key = thresholds.lead_from, thresholds.bound_above, order.time
        self._index.put(order, group, key, thresholds)

    def midpoint_pegs(self) -> list[Order]:
        return [
            order
            for group, index in self._index.groups.items()
            if group.peg in ("midpoint", "fixed_midpoint")
            for order, _ in index.matching(lambda _: True)
        ]

    def due_fixed(self, quote: Quote) -> list[Order]:
        """The fixed midpoint orders that this quote may have left behind."""
        groups = (group for group in self._index.groups if group.peg == "fixed_midpoint")
        return [order for group in groups for order in self._due_in(group, quote)]

    def due(self, quote: Quote) -> list[Order]:
        """The other orders whose thresholds this quote passes."""
        groups = (group for group in self._index.groups if group.peg != "fixed_midpoint")
        return [order for group in groups for order in self._due_in(group, quote)]

    def _due_in(self, group: Group, quote: Quote) -> list[Order]:
        index, is_buy = self._index.groups[group], group.side == "buy"
        followed = self._followed_by(group, quote)
        if followed is None:
            return [] if group.is_adrift else [x for x, _ in index.matching(lambda _: True)]
        lead = signed(followed, is_buy)
        bound = self._bound_on(group, lead)
        if group.stays_behind_small_orders and not group.is_adrift:
            found = index.matching(lambda x: self._may_move_with_minimum(x, is_buy, lead, bound))
        else:
            found = index.matching(lambda x: x.is_passed(lead, bound))
        return [order for order, _ in found]

    def _followed_by(self, group: Group, quote: Quote) -> Price | None:
        is_buy = group.side == "buy"
        if group.peg is None:
            return _hold_on(self._stock, group.side, group.follows_bands)
        if group.peg == "fixed_midpoint":
            return fixed_midpoint_lead(quote, is_buy)
        return followed_price(self._stock, group.peg, is_buy, group.display != "hidden", quote)

    def _bound_on(self, group: Group, lead: int) -> Standing:
        sample = market_order(self._stock, group.side, group.display)
        # Under the price test, a midpoint may stand between the bid and the Permitted Price.
        furthest = abs(lead) if group.peg == "midpoint" else limit_price(sample)
        price, is_slid = lawful_placing(self._market, sample, furthest)
        return signed(price, sample.is_buy), not is_slid

    def _may_move_with_minimum(
        self, x: Thresholds, is_buy: bool, lead: int, bound: Standing
    ) -> bool:
        """Whether any of these orders, which want their minimum from each order, may move.

        By Rule 4703(e), one that reaches only smaller orders has a tighter bound: a tick behind
        the other side's best price. One that reaches a large enough order has the usual bound.
        """
        other, (bound_price, _) = self._stock.book.side(not is_buy), bound
        if other.best is None or signed(other.best.price, is_buy) > bound_price:
            return x.is_passed(lead, bound)
        highest_price, _ = x.bound_below
        highest_wanted = min(x.highest_limit, lead + x.highest_offset, bound_price)
        furthest = signed(max(highest_price, highest_wanted), is_buy)
        some_reach_enough = has_piece_of(other, x.least_minimum, furthest)
        if some_reach_enough and x.is_passed(lead, bound):
            return True
        all_reach_enough = has_piece_of(other, x.most_minimum, signed(x.lowest_price, is_buy))
        tighter_bound = signed(tick_behind(other.best.price, is_buy), is_buy), True
        return not all_reach_enough and x.is_passed(lead, tighter_bound)


def fixed_midpoint_lead(quote: Quote, is_buy: bool) -> Price | None:
    """Rule 4703(d): for a fixed midpoint order, even a crossed quote has a midpoint."""
    if not (quote.bid and quote.ask):
        return None
    return midpoint(Quote(*sorted((quote.bid, quote.ask))), is_buy)


def _group_of(order: Order) -> Group:
    return Group(
        "sell" if order.side == "short_exempt" else order.side,
        order.display,
        order.attributes.peg,
        follows_bands(order),
        _stays_behind_small_orders(order),
        order.price == UNPRICED and order.attributes.peg != "fixed_midpoint",
    )


def _stays_behind_small_orders(order: Order) -> bool:
    """Rule 4703(e). A post-only order has a price rule of its own, and a fixed one never moves."""
    asked = order.attributes
    return wants_minimum_of_each(order) and not asked.post_only and asked.peg != "fixed_midpoint"


def _thresholds(order: Order) -> Thresholds:
    asked, is_buy = order.attributes, order.is_buy
    price, offset = signed(order.price, is_buy), signed(asked.peg_offset, is_buy)
    standing = price, not order.is_slid
    if asked.peg is None:
        # Over OUCH it follows what held it when that gives way, but not the away quote alone.
        found = Thresholds(lead_from=signed(order.held_at, is_buy) + 1, bound_above=standing)
        offset = FAR
    elif asked.peg == "fixed_midpoint":  # Any other midpoint cancels it, whatever the bound.
        found = Thresholds(lead_below=price, lead_from=price + 1, bound_above=LOWEST_STANDING)
    else:
        found = Thresholds(
            lead_below=price - offset,
            bound_below=standing,
            lead_from=_next_price(order) - offset,
            bound_above=standing,
        )
    if order.price == order.limit and not order.is_slid:  # It has nowhere to advance to.
        found = Thresholds(lead_below=found.lead_below, bound_below=found.bound_below)
    if not _stays_behind_small_orders(order):
        return found
    return found._replace(
        lowest_price=price,
        highest_limit=signed(limit_price(order), is_buy),
        highest_offset=offset,
        least_minimum=minimum(order),
        most_minimum=minimum(order),
    )


def _next_price(order: Order) -> int:
    """The signed price of a peg's next step forward."""
    if order.is_slid:  # That step is to be shown at its price.
        return signed(order.price, order.is_buy)
    if order.attributes.is_midpoint:
        return signed(order.price, order.is_buy) + 1
    return signed(tick_behind(order.price, not order.is_buy), order.is_buy)


def _adrift_thresholds(order: Order) -> Thresholds:
    """A peg with no price waits for a lead that, with its offset, gives a valid one."""
    lowest = DOLLAR + 1 if order.attributes.post_only else LOWEST_PRICE  # Rule 4702(b)(5)
    lowest_lead = lowest - order.attributes.peg_offset
    highest_lead = HIGHEST_PRICE - order.attributes.peg_offset
    if order.is_buy:
        return Thresholds(lead_from=lowest_lead, bound_above=LOWEST_STANDING)
    if limit_price(order) >= lowest:  # Its limit keeps it high enough.
        return Thresholds(lead_from=-highest_lead, bound_above=LOWEST_STANDING)
    return Thresholds(lead_below=-lowest_lead + 1)
