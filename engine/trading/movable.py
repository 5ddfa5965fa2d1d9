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
    wants_minimum_of_each: bool
    is_adrift: bool


class Thresholds(NamedTuple):
    """The summary of when an order moves. The lead is the price that its peg follows."""

    lead_below: int  # It retreats if the lead falls below this,
    bound_below: Standing  # or if the bound falls below this.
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
    is_managed = asked.peg is not None and asked.peg != "fixed_midpoint"
    return bool(is_managed or asked.max_floor or asked.has_discretion)


class MovableOrders:
    """A stock's pegs, and the orders that a band or the price test holds short of their limits."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self._market, self._stock = market, stock
        self._index = GroupedIndex[Group, Order, Thresholds]()
        self._holds: dict[
            Group, Price | None
        ] = {}  # What held each unpegged group at the last look

    def __bool__(self) -> bool:
        return bool(self._index.groups)

    def has_pegs(self) -> bool:
        return any(group.peg for group in self._index.groups)

    def update(self, order: Order) -> None:
        """Take note of an order that has joined, changed or left a book."""
        may_move = order.side == "short" or order.attributes.peg or follows_bands(order)
        if not (
            order.resting_in and may_move and (order.attributes.peg or _is_short_of_limit(order))
        ):
            self._index.discard(order)
            return
        group = _group_of(order)
        if group.peg is None:
            hold = self._hold_on(group)
            is_held = signed(hold, order.is_buy) < signed(limit_price(order), order.is_buy)
            if not (is_held or order in self._index.group_of):
                return
            if group not in self._index.groups:
                self._holds[group] = hold
            elif self._holds[group] != hold:
                self._holds[group] = None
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
        if group.peg is None:
            # Over OUCH such an order follows its band or the bid, but not the away quote.
            held_before, self._holds[group] = self._holds[group], self._hold_on(group)
            if held_before == self._holds[group]:
                return []
            lead = 0
        elif (followed := self._followed_by(group, quote)) is None:
            return [] if group.is_adrift else [x for x, _ in index.matching(lambda _: True)]
        else:
            lead = signed(followed, is_buy)
        bound = self._bound_on(group, lead)
        if group.wants_minimum_of_each and group.peg != "fixed_midpoint" and not group.is_adrift:
            found = index.matching(lambda x: self._may_move_with_minimum(x, is_buy, lead, bound))
        else:
            found = index.matching(lambda x: x.is_passed(lead, bound))
        return [order for order, _ in found]

    def _followed_by(self, group: Group, quote: Quote) -> Price | None:
        assert group.peg
        is_buy = group.side == "buy"
        if group.peg == "fixed_midpoint":
            return fixed_midpoint_lead(quote, is_buy)
        return followed_price(self._stock, group.peg, is_buy, group.display != "hidden", quote)

    def _hold_on(self, group: Group) -> Price:
        """The band or the Permitted Price, whichever holds the group further back."""
        sample = market_order(self._stock, group.side)
        price = limit_price(sample)
        if group.follows_bands:
            price = inside_bands(sample, price)
        return max(price, permitted_price(self._stock)) if group.side == "short" else price

    def _bound_on(self, group: Group, lead: int) -> Standing:
        sample = market_order(self._stock, group.side, group.display)
        # Under the price test, a midpoint may stand between the bid and the Permitted Price.
        furthest = abs(lead) if group.peg == "midpoint" else limit_price(sample)
        price, is_slid = lawful_placing(self._market, sample, furthest)
        return signed(price, sample.is_buy), not is_slid

    def _may_move_with_minimum(
        self, x: Thresholds, is_buy: bool, lead: int, bound: Standing
    ) -> bool:
        """Rule 4703(e) adds a bound: a tick behind the other side, if all it meets is too small."""
        other = self._stock.book.side(not is_buy)
        if other.best is None or signed(other.best.price, is_buy) > bound[0]:
            return x.is_passed(lead, bound)
        behind = signed(tick_behind(other.best.price, is_buy), is_buy), True
        furthest = max(x.bound_below[0], min(x.highest_limit, lead + x.highest_offset, bound[0]))
        if x.is_passed(lead, bound) and has_piece_of(
            other, x.least_minimum, signed(furthest, is_buy)
        ):
            return True
        nearest = signed(x.lowest_price, is_buy)
        return x.is_passed(lead, behind) and not has_piece_of(other, x.most_minimum, nearest)


def fixed_midpoint_lead(quote: Quote, is_buy: bool) -> Price | None:
    """Rule 4703(d): for a fixed midpoint order, even a crossed quote has a midpoint."""
    if not (quote.bid and quote.ask):
        return None
    return midpoint(Quote(*sorted((quote.bid, quote.ask))), is_buy)


def _is_short_of_limit(order: Order) -> bool:
    return order.price != order.limit or order.is_slid


def _group_of(order: Order) -> Group:
    return Group(
        "sell" if order.side == "short_exempt" else order.side,
        order.display,
        order.attributes.peg,
        follows_bands(order),
        wants_minimum_of_each(order),
        order.price == UNPRICED,
    )


def _thresholds(order: Order) -> Thresholds:
    asked, is_buy = order.attributes, order.is_buy
    price, offset = signed(order.price, is_buy), signed(asked.peg_offset, is_buy)
    standing = price, not order.is_slid
    if asked.peg is None:
        found = Thresholds(-FAR, LOWEST_STANDING, -FAR, standing)
        offset = FAR  # No peg holds it back.
    elif asked.peg == "fixed_midpoint":
        found = Thresholds(price, LOWEST_STANDING, price + 1, LOWEST_STANDING)
    else:
        if order.is_slid:
            next_price = price  # Its next step is to be shown at its price.
        elif asked.is_midpoint:
            next_price = price + 1
        else:
            next_price = signed(tick_behind(order.price, not is_buy), is_buy)
        found = Thresholds(price - offset, standing, next_price - offset, standing)
    if not _is_short_of_limit(order):
        found = Thresholds(found.lead_below, found.bound_below)
    if not wants_minimum_of_each(order):
        return found
    return found._replace(
        lowest_price=price,
        highest_limit=signed(limit_price(order), is_buy),
        highest_offset=offset,
        least_minimum=minimum(order),
        most_minimum=minimum(order),
    )


def _adrift_thresholds(order: Order) -> Thresholds:
    """A peg with no price waits for a lead that would give it a valid one."""
    offset = order.attributes.peg_offset
    lowest = DOLLAR + 1 if order.attributes.post_only else LOWEST_PRICE  # Rule 4702(b)(5)
    if order.is_buy:
        return Thresholds(-FAR, LOWEST_STANDING, lowest - offset, LOWEST_STANDING)
    if limit_price(order) >= lowest:
        return Thresholds(-FAR, LOWEST_STANDING, offset - HIGHEST_PRICE, LOWEST_STANDING)
    return Thresholds(offset - lowest + 1, LOWEST_STANDING)
