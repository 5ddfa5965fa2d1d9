"""Lets resting orders with discretion or Trade Now take liquidity: Rule 4703(g) and (m).

An order's reach is the most aggressive price at which it may take: the end of its discretionary
range, or else its own price. Prices here are signed, so that a higher one is more aggressive for a
buyer and for a seller.
"""

from collections.abc import Iterator, Sequence
from heapq import merge
from typing import NamedTuple

from ..market import Market
from ..orders import Order, Peg, SelfMatch, Side
from ..pieces import minimum
from ..prices import Price
from ..stock import BidAsk, Stock
from ..summary_index import GroupedIndex, Key
from .liquidity import Liquidity
from .minimums import may_add_up_to, next_fill_size
from .post_only import post_only_reach
from .pricing import FAR, followed_price, offset_from, probe_order, signed
from .quotes import peg_quote
from .taking import (
    allowed_reach_at_rest,
    has_midpoint,
    may_add_up_when_resting,
    range_end,
    take_while_resting,
)


class TakerGroup(NamedTuple):
    """Orders whose ranges follow the same price, and to which the same limits apply."""

    side: Side
    peg: Peg | None  # The peg of the discretionary range
    follows_as_displayed: bool  # It follows the away quote, as a displayed primary peg does.
    has_midpoint: bool  # Its price or its range may end between two ticks.
    adds_up: bool  # Several orders may make up its minimum.


class TakerSummary(NamedTuple):
    """The summary of how far some orders reach, and of the sizes that they can take."""

    highest_price: int
    highest_end: int  # The end of a range, or its limit if it is pegged
    highest_offset: int
    highest_allowed: int  # The limit set by a peg's collar, or by a post-only order's least gain
    earliest: int  # The best time priority
    least_minimum: int
    least_shares: int
    most_shares: int
    self_match: SelfMatch | None  # The strategy, if all of them have the same one

    @staticmethod
    def combine(parts: Sequence["TakerSummary"]) -> "TakerSummary":
        prices, ends, offsets, allowed, times, minimums, fewest, most, strategies = zip(
            *parts, strict=True
        )
        is_shared = strategies.count(strategies[0]) == len(strategies)
        return TakerSummary(
            max(prices), max(ends), max(offsets), max(allowed),
            min(times), min(minimums), min(fewest), max(most),
            strategies[0] if is_shared else None,
        )  # fmt: skip


class DiscretionMonitor:
    """Lets one stock's resting orders with discretion or Trade Now take what they can reach.

    Our choice: the one that reaches furthest goes first. The monitor knows only of the orders that
    come to rest after it was made.
    """

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market = market
        self.stock = stock
        self._index = GroupedIndex[TakerGroup, Order, TakerSummary]()
        for book in (stock.book, stock.min_qty_book):
            book.bids.watchers.append(self._update)
            book.asks.watchers.append(self._update)

    def _update(self, order: Order) -> None:
        """Keep the index current for an order that has joined, changed or left a book."""
        if not (order.attributes.has_discretion or order.attributes.trade_now):
            return
        if order.resting_in:
            summary = _summary_of(self.market, order)
            key = summary.least_minimum, summary.highest_offset, summary.highest_end, order.time
            self._index.put(order, _group_of(order), key, summary)
        else:
            self._index.discard(order)

    def __call__(self) -> None:
        """Let the buyers take, and then the sellers, if the stock is trading."""
        if self.stock.is_trading:
            is_pegged = any(group.peg for group in self._index.groups)
            quote = peg_quote(self.stock) if is_pegged else BidAsk()
            self._let_side_take(is_buy=True, quote=quote)
            self._let_side_take(is_buy=False, quote=quote)

    def _let_side_take(self, is_buy: bool, quote: BidAsk) -> None:
        """Give each order on one side one try at taking, with pegged ranges priced from `quote`."""
        rank = self._take_next(is_buy, quote, after=())
        while rank is not None:  # A trade changes the index, so the search starts again.
            rank = self._take_next(is_buy, quote, after=rank)

    def _take_next(self, is_buy: bool, quote: BidAsk, after: Key) -> Key | None:
        """Let the first order ranked after `after` that can take do so.

        Returns that order's rank, or None if no order could take. Every rank comes after `()`.
        """
        changes = self._book_changes()
        for rank, order in self._candidates(is_buy, quote):
            if rank > after:
                take_while_resting(self.market, order, range_end(order, quote))
                if self._book_changes() != changes:
                    return rank
        return None

    def _book_changes(self) -> int:
        """Return a count that rises with every change to the stock's books, such as a trade."""
        return self.stock.book.changes + self.stock.min_qty_book.changes

    def _candidates(self, is_buy: bool, quote: BidAsk) -> Iterator[tuple[Key, Order]]:
        """Yield the rank and order of each order that may be able to take, furthest reach first."""
        by_group = []
        for group, index in self._index.groups.items():
            if (group.side == "buy") == is_buy:
                search = TakerSearch(self.market, self.stock, group, quote)
                by_group.append(index.ranked(search.rank, search.may_take))
        return by_group[0] if len(by_group) == 1 else merge(*by_group)


class TakerSearch:
    """Judges from their summary whether any of a group's orders could take something now."""

    def __init__(self, market: Market, stock: Stock, group: TakerGroup, quote: BidAsk) -> None:
        self._market = market
        self._stock = stock
        self._group = group
        self._is_buy = is_buy = group.side == "buy"
        self._followed_price = None
        if group.peg:
            self._followed_price = followed_price(
                stock, group.peg, is_buy, group.follows_as_displayed, quote
            )

    def rank(self, summary: TakerSummary) -> Key:
        """Return the sort key that puts the furthest reach first, and then the earliest order."""
        return -self._reach(summary), summary.earliest

    def _reach(self, summary: TakerSummary) -> int:
        """Return the signed price at which the furthest of these orders' ranges ends."""
        if self._group.peg is None:
            return max(summary.highest_price, summary.highest_end)
        if self._followed_price is None:
            return summary.highest_price
        pegged = self._followed_price
        if self._group.peg != "midpoint":
            pegged = offset_from(pegged, signed(summary.highest_offset, self._is_buy), self._is_buy)
        return max(summary.highest_price, min(summary.highest_end, signed(pegged, self._is_buy)))

    def may_take(self, summary: TakerSummary) -> bool:
        """Whether any of these orders may find enough shares within its reach.

        If this is False, none can. If it is True, each must still be tried.
        """
        stock = self._stock
        is_buy = self._is_buy
        reach = signed(min(self._reach(summary), summary.highest_allowed), is_buy)
        book, min_qty_book = stock.sides(not is_buy)
        if not (book.has_orders(reach) or min_qty_book.has_orders(reach)):
            return False
        probe = probe_order(stock, self._group.side)
        reach = allowed_reach_at_rest(self._market, probe, reach, self._group.has_midpoint)
        if self._finds_enough(summary, reach):
            return True
        # A shorter reach can find more. An order that stops at its own side's best price passes
        # over the midpoint post-only orders there, which may be too small for it.
        own_best = stock.book.side(is_buy).best
        if own_best is None or signed(own_best.price, is_buy) >= signed(reach, is_buy):
            return False
        return self._finds_enough(summary, own_best.price)

    def _finds_enough(self, summary: TakerSummary, reach: Price) -> bool:
        """Whether the shares offered up to `reach` may meet one of these orders' minimums."""
        liquidity = Liquidity(self._stock, self._is_buy, reach)
        if self._group.adds_up:
            sizes = range(summary.least_shares, summary.most_shares + 1)
            return may_add_up_to(liquidity, summary.least_minimum, sizes, summary.self_match)
        offer = liquidity.first(summary.most_shares)
        return offer is not None and next_fill_size(offer[0]) >= summary.least_minimum


def _group_of(order: Order) -> TakerGroup:
    """Return the group under which a resting taker is indexed."""
    attrs = order.attributes
    has_primary_pegs = attrs.discretion_peg == "primary" and attrs.peg == "primary"
    return TakerGroup(
        side="sell" if order.side == "short_exempt" else order.side,
        peg=attrs.discretion_peg,
        follows_as_displayed=has_primary_pegs and order.is_displayable,
        has_midpoint=has_midpoint(order),
        adds_up=may_add_up_when_resting(order),
    )


def _summary_of(market: Market, order: Order) -> TakerSummary:
    """Return one order's entry in the index of resting takers."""
    attrs = order.attributes
    is_buy = order.is_buy
    price = signed(order.price, is_buy)
    if attrs.discretion:
        end = signed(attrs.discretion, is_buy)
    elif attrs.discretion_peg:
        end = FAR
    else:
        end = price
    allowed = FAR
    if attrs.post_only:
        allowed = signed(post_only_reach(market, order, order.price), is_buy)
    if order.collar and market.rules.protections:
        allowed = min(allowed, signed(order.collar, is_buy))
    return TakerSummary(
        highest_price=price,
        highest_end=end,
        highest_offset=signed(attrs.discretion_offset, is_buy),
        highest_allowed=allowed,
        earliest=order.time,
        least_minimum=minimum(order),
        least_shares=order.leaves,
        most_shares=order.leaves,
        self_match=attrs.self_match,
    )
