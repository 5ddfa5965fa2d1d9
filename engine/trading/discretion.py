"""Resting orders that take what comes within reach: discretion and Trade Now, Rule 4703(g), (m).

Prices here are signed, so that a higher one is more aggressive for a buyer and for a seller.
"""

from collections.abc import Iterator, Sequence
from heapq import merge
from typing import NamedTuple

from ..market import Market
from ..orders import Order, Peg, SelfMatch, Side
from ..pieces import minimum
from ..prices import Price
from ..stock import Quote, Stock
from ..summary_index import GroupedIndex, Key
from .liquidity import Liquidity
from .minimums import may_add_up_to, next_piece
from .post_only import post_only_reach
from .pricing import FAR, followed_price, market_order, offset_from, signed
from .quotes import peg_quote
from .taking import has_midpoint, lawful_reach_at_rest, may_add_up_when_resting, range_end, strike


class Group(NamedTuple):
    """Orders whose ranges follow the same price, and to which the same limits apply."""

    side: Side
    peg: Peg | None  # Of the range
    follows_as_displayed: bool
    has_midpoint: bool  # Its price or its range may end between two ticks.
    adds_up: bool  # Several orders may make up its minimum.


class Ranges(NamedTuple):
    """The summary of how far orders reach, and of what they can take."""

    highest_price: int
    highest_end: int  # The end of a range, or its limit if it is pegged
    highest_offset: int
    highest_allowed: int  # By a peg's collar, or by the gain that a post-only order needs
    earliest: int
    least_minimum: int
    least_shares: int
    most_shares: int
    self_match: SelfMatch | None  # The strategy, if all of them have the same one

    @staticmethod
    def combine(parts: Sequence["Ranges"]) -> "Ranges":
        price, end, offset, allowed, time, least, fewest, most, strategy = zip(*parts, strict=True)
        shared = strategy[0] if strategy.count(strategy[0]) == len(strategy) else None
        return Ranges(
            max(price), max(end), max(offset), max(allowed),
            min(time), min(least), min(fewest), max(most), shared,
        )  # fmt: skip


class Lookout:
    """Lets one stock's resting orders take. Our choice: the one that reaches furthest goes first.

    It knows only of the orders that come to rest after it was made.
    """

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market, self.stock = market, stock
        self._index = GroupedIndex[Group, Order, Ranges]()
        for book in (stock.book, stock.conditional):
            book.bids.watchers.append(self._update)
            book.asks.watchers.append(self._update)

    def _update(self, order: Order) -> None:
        if not (order.attributes.has_discretion or order.attributes.trade_now):
            return
        if order.resting_in:
            x = _ranges_of(self.market, order)
            key = x.least_minimum, x.highest_offset, x.highest_end, order.time
            self._index.put(order, _group_of(order), key, x)
        else:
            self._index.discard(order)

    def __call__(self) -> None:
        if self.stock.is_trading:
            is_pegged = any(group.peg for group in self._index.groups)
            quote = peg_quote(self.stock) if is_pegged else Quote()
            self._take(True, quote)
            self._take(False, quote)

    def _take(self, is_buy: bool, quote: Quote) -> None:
        """Give each order on one side that can take one try, with the ranges of that quote."""
        rank = self._take_next(is_buy, quote, after=())
        while rank is not None:  # A trade changes the index, so the search starts again.
            rank = self._take_next(is_buy, quote, after=rank)

    def _take_next(self, is_buy: bool, quote: Quote, after: Key) -> Key | None:
        """Let the first order after that rank take. Returns its rank, or None if none could."""
        changes = self._changes()
        for rank, order in self._able(is_buy, quote):
            if rank > after:
                strike(self.market, order, range_end(order, quote))
                if self._changes() != changes:
                    return rank
        return None

    def _changes(self) -> int:
        return self.stock.book.changes + self.stock.conditional.changes

    def _able(self, is_buy: bool, quote: Quote) -> Iterator[tuple[Key, Order]]:
        found = []
        for group, index in self._index.groups.items():
            if (group.side == "buy") == is_buy:
                search = Search(self.market, self.stock, group, quote)
                found.append(index.ranked(search.rank, search.may_take))
        return found[0] if len(found) == 1 else merge(*found)


class Search:
    """Judges from their summary whether any of a group's orders could take something now."""

    def __init__(self, market: Market, stock: Stock, group: Group, quote: Quote) -> None:
        self._market, self._stock, self._group = market, stock, group
        self._is_buy = is_buy = group.side == "buy"
        self._followed = None
        if group.peg:
            self._followed = followed_price(
                stock, group.peg, is_buy, group.follows_as_displayed, quote
            )

    def rank(self, x: Ranges) -> Key:
        return -self._reach(x), x.earliest

    def _reach(self, x: Ranges) -> int:
        """The signed end of the furthest range."""
        if self._group.peg is None:
            return max(x.highest_price, x.highest_end)
        if self._followed is None:
            return x.highest_price
        pegged = self._followed
        if self._group.peg != "midpoint":
            pegged = offset_from(pegged, signed(x.highest_offset, self._is_buy), self._is_buy)
        return max(x.highest_price, min(x.highest_end, signed(pegged, self._is_buy)))

    def may_take(self, x: Ranges) -> bool:
        stock, is_buy = self._stock, self._is_buy
        reach = signed(min(self._reach(x), x.highest_allowed), is_buy)
        book, conditional = stock.sides(not is_buy)
        if not (book.has_orders(reach) or conditional.has_orders(reach)):
            return False
        sample = market_order(stock, self._group.side)
        reach = lawful_reach_at_rest(self._market, sample, reach, self._group.has_midpoint)
        if self._finds_enough(x, reach):
            return True
        # A shorter reach can find more. An order that stops at its own side's best price passes
        # over the midpoint post-only orders there, which may be too small for it.
        rival = stock.book.side(is_buy).best
        if rival is None or signed(rival.price, is_buy) >= signed(reach, is_buy):
            return False
        return self._finds_enough(x, rival.price)

    def _finds_enough(self, x: Ranges, reach: Price) -> bool:
        liquidity = Liquidity(self._stock, self._is_buy, reach)
        if self._group.adds_up:
            sizes = range(x.least_shares, x.most_shares + 1)
            return may_add_up_to(liquidity, x.least_minimum, sizes, x.self_match)
        offer = liquidity.first(x.most_shares)
        return offer is not None and next_piece(offer[0]) >= x.least_minimum


def _group_of(order: Order) -> Group:
    asked, adds_up = order.attributes, may_add_up_when_resting(order)
    return Group(
        "sell" if order.side == "short_exempt" else order.side,
        asked.discretion_peg,
        asked.discretion_peg == asked.peg == "primary" and order.is_displayable,
        has_midpoint(order),
        adds_up,
    )


def _ranges_of(market: Market, order: Order) -> Ranges:
    asked, is_buy = order.attributes, order.is_buy
    price, allowed = signed(order.price, is_buy), FAR
    if asked.discretion:
        end = signed(asked.discretion, is_buy)
    else:
        end = FAR if asked.discretion_peg else price
    if asked.post_only:
        allowed = signed(post_only_reach(market, order, order.price), is_buy)
    if order.collar and market.rules.protections:
        allowed = min(allowed, signed(order.collar, is_buy))
    offset = signed(asked.discretion_offset, is_buy)
    sizes = minimum(order), order.leaves, order.leaves
    return Ranges(price, end, offset, allowed, order.time, *sizes, asked.self_match)
