"""Finds the resting shares that a taker can trade with: Rules 4757(a), 4702(b)(5) and 4703(e)."""

from collections.abc import Callable, Iterator, Sequence
from heapq import merge
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from ..book import BookSide
from ..orders import Order, SelfMatch
from ..pieces import (
    PieceSummary,
    QueuePosition,
    by_minimum,
    end_of_queue,
    hidden_piece,
    pieces_of,
    pieces_where,
)
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..stock import Stock
from ..summary_index import Key, SummaryIndex
from .self_match import Party, parties_of

SHORT_WALK = 16  # To look at this many pieces one by one is quicker than to ask an index.

# A piece that a taker can have: its queue position at the trade's price, its order and its shares
Offer = tuple[QueuePosition, Order, int]


def is_midpoint_post_only(order: Order) -> bool:
    return order.attributes.post_only and order.attributes.is_midpoint


# Midpoint post-only orders have indexes of their own, since a taker may have to pass over them all.
ORDINARY = pieces_where(lambda order: not is_midpoint_post_only(order))
MIDPOINT_POST_ONLY = pieces_where(is_midpoint_post_only)


ORDINARY_BY_MINIMUM = by_minimum(ORDINARY)
MIDPOINT_POST_ONLY_BY_MINIMUM = by_minimum(MIDPOINT_POST_ONLY)


class PartySummary(NamedTuple):
    """The summary of orders with self-match prevention: their range of parties, and the first."""

    lowest: Party
    highest: Party
    first: QueuePosition

    @staticmethod
    def combine(parts: Sequence["PartySummary"]) -> "PartySummary":
        lowest, highest, first = zip(*parts, strict=True)
        return PartySummary(min(lowest), max(highest), min(first))


def _party_entries(order: Order) -> list[tuple[Key, PartySummary]]:
    """Return an index entry for each party that the order counts as in self-match prevention."""
    if order.attributes.self_match is None:
        return []
    first = min(piece.first for _, piece in pieces_of(order))
    return [
        ((party, first), PartySummary(party, party, first))
        for party in parties_of(order.attributes.self_match)
    ]


def unrestricted_price(order: Order, reach: Price) -> Price:
    """Return how far an incoming order would go if no band or quote stopped it at `reach`."""
    own = order.price if order.attributes.peg else order.limit
    if order.is_buy:
        return max(own or MARKET_BUY, reach)
    return min(own or MARKET_SELL, reach)


class Liquidity:
    """The resting orders that a buyer or a seller can meet, as far as the price `reach`.

    `would_go_further` says that the taker's own price is beyond `reach`, where a band or a quote
    stops it. A midpoint post-only order that locks a displayed one trades only with such a taker.
    """

    def __init__(
        self, stock: Stock, is_buy: bool, reach: Price, would_go_further: bool = False
    ) -> None:
        self.book, self.min_qty_book = stock.sides(not is_buy)
        self.reach = reach
        self._own_best = own_best = stock.book.side(is_buy).best  # On the taker's own side
        # The queue positions at which the offers end, for ordinary and midpoint post-only orders
        self._end = self._post_only_end = end_of_queue(reach, self.book)
        if own_best and own_best.shown and own_best.price == reach and not would_go_further:
            # Rule 4702(b)(5)(A): the midpoint post-only orders at `reach` itself are left out.
            self._post_only_end = end_of_queue(reach + self.book.sign, self.book)

    @classmethod
    def for_order(cls, order: Order, reach: Price) -> "Liquidity":
        """Return the liquidity that this order can take as far as `reach`."""
        if order.resting_in:  # A resting order takes with an IOC that is priced at `reach`.
            return cls(order.stock, order.is_buy, reach)
        return cls(order.stock, order.is_buy, reach, unrestricted_price(order, reach) != reach)

    def first(self, leaves: int) -> tuple[Order, Price] | None:
        """Return the order that a taker of `leaves` shares meets next, and their trade's price."""
        offer = next(self.offers(lambda: leaves), None)
        if offer is None:
            return None
        (price_rank, _, _), order, _ = offer
        return order, abs(price_rank)

    def offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        """Yield each piece that the taker can have, in priority.

        `leaves` returns the shares that the taker has left by then, which decide whose minimum it
        meets.
        """
        if not self._can_meet_min_qty_orders():
            return self._book_offers()
        return merge(self._book_offers(), self.min_qty_offers(leaves), key=itemgetter(0))

    def _book_offers(self) -> Iterator[Offer]:
        """Yield the pieces on the main book that are within reach, in priority."""
        for level in self.book.levels(self.reach):
            rank = -level.price * self.book.sign
            for feed_id, order in level.displayed.items():
                yield (rank, False, feed_id), order, dict(order.pieces())[feed_id]
            for order in level.hidden:
                piece = hidden_piece(order)
                if piece.first > self._post_only_end and is_midpoint_post_only(order):
                    yield from self._ordinary_offers_behind(piece.first)
                    return
                yield piece.first, order, piece.shares

    def _ordinary_offers_behind(self, position: QueuePosition) -> Iterator[Offer]:
        """Yield the pieces in reach behind that position, skipping midpoint post-only orders."""
        index = self.book.index(ORDINARY)
        for order, piece in index.matching(
            lambda summary: summary.last > position and summary.first <= self._end
        ):
            yield piece.first, order, piece.shares

    def _can_meet_min_qty_orders(self) -> bool:
        """Whether the taker can meet any resting order with a minimum.

        Such an order may rest through a better price, but never trades through it.
        """
        if self._own_best and (self._own_best.price - self.reach) * self.book.sign < 0:
            return False
        return self.min_qty_book.has_orders(self.reach)

    def min_qty_offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        """Yield the resting orders whose minimum `leaves()` shares could meet, in priority."""
        if not self._can_meet_min_qty_orders():
            return

        def pieces_with_minimum_met(
            index: SummaryIndex[Order, PieceSummary], end: QueuePosition
        ) -> Iterator[tuple[Order, PieceSummary]]:
            return index.matching(
                lambda summary: summary.first <= end and summary.least_minimum <= leaves()
            )

        ordinary_index = self.min_qty_book.index(ORDINARY)
        post_only_index = self.min_qty_book.index(MIDPOINT_POST_ONLY)
        ordinary = pieces_with_minimum_met(ordinary_index, self._end)
        post_only = pieces_with_minimum_met(post_only_index, self._post_only_end)
        for order, piece in merge(ordinary, post_only, key=lambda entry: entry[1].first):
            rank = piece.first[0]
            if self._own_best:  # It trades no better than the best price on the taker's side.
                rank = max(rank, -self._own_best.price * self.book.sign)
            yield (rank, True, order.time), order, piece.shares

    def end_for(self, self_match: SelfMatch | None) -> QueuePosition:
        """Return the queue position at which a taker with that self-match strategy must stop.

        That is the first order of its own party on the book, or else the end of its reach.
        """
        if self_match is None or self_match.action == "follow":
            return self._end
        return min(self._end, *map(self._first_order_of, parties_of(self_match)))

    def _first_order_of(self, party: Party) -> QueuePosition:
        """Return the position of the party's first order, or else the end of the reach."""
        index = self.book.index(_party_entries)
        entry = next(
            index.matching(lambda parties: parties.lowest <= party <= parties.highest), None
        )
        if entry is None:
            return self._end
        _, summary = entry
        return summary.first

    def book_shares_before(self, end: QueuePosition, enough: int) -> int:
        """Count the shares with no minimum ahead of `end`. The count may stop at `enough`."""
        total = 0
        offers = self._book_offers()
        for position, _, shares in islice(offers, SHORT_WALK):
            if position >= end or total >= enough:
                return total
            total += shares
        if next(offers, None) is None:
            return total
        post_only = _shares_before(
            self.book.index(MIDPOINT_POST_ONLY), min(end, self._post_only_end)
        )
        return post_only + _shares_before(self.book.index(ORDINARY), end)

    def min_qty_shares_before(self, end: QueuePosition, leaves: int) -> int:
        """Count the shares ahead of `end` in orders whose minimum quantity is at most `leaves`."""
        post_only = _shares_before(
            self.min_qty_book.index(MIDPOINT_POST_ONLY_BY_MINIMUM),
            min(end, self._post_only_end),
            leaves,
        )
        return post_only + _shares_before(self.min_qty_book.index(ORDINARY_BY_MINIMUM), end, leaves)


def _shares_before(
    index: SummaryIndex[Order, PieceSummary], end: QueuePosition, leaves: int = 0
) -> int:
    """Count the index's shares ahead of `end`, in pieces whose minimum is at most `leaves`."""

    def measure(pieces: PieceSummary) -> int | None:
        if pieces.first >= end or pieces.least_minimum > leaves:
            return 0
        if pieces.last < end and pieces.most_minimum <= leaves:
            return pieces.shares
        return None  # Only some of these pieces count.

    return index.total(measure)


def has_piece_of(side: BookSide, shares: int, through: Price) -> bool:
    """Whether a piece of at least that size rests at that price or a better one."""
    end = end_of_queue(through, side)

    def is_large_enough(summary: PieceSummary) -> bool:
        return summary.first <= end and summary.largest >= shares

    for kind in (ORDINARY, MIDPOINT_POST_ONLY):
        if next(side.index(kind).matching(is_large_enough), None):
            return True
    return False
