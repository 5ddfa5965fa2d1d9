"""What the resting orders offer to an order that takes: Rules 4757(a), 4702(b)(5) and 4703(e)."""

from collections.abc import Callable, Iterator, Sequence
from heapq import merge
from operator import itemgetter
from typing import NamedTuple

from ..book import BookSide
from ..orders import Order, SelfMatch
from ..pieces import Entries, Pieces, Place, end_of_queue, hidden_piece, only, pieces_of
from ..prices import Price
from ..stock import Stock
from ..summary_index import Key, SummaryIndex
from .self_match import Party, parties_of

Offer = tuple[Place, Order, int]  # A piece's place at the price of the trade, its order and shares


def is_midpoint_post_only(order: Order) -> bool:
    return order.attributes.post_only and order.attributes.is_midpoint


# Midpoint post-only orders have indexes of their own, since a taker may have to pass over them all.
ORDINARY = only(lambda order: not is_midpoint_post_only(order))
MIDPOINT_POST_ONLY = only(is_midpoint_post_only)


def _by_minimum(entries_of: Callable[[Order], Entries]) -> Callable[[Order], Entries]:
    return lambda order: [((x.least_minimum, key), x) for key, x in entries_of(order)]


ORDINARY_BY_MINIMUM = _by_minimum(ORDINARY)
MIDPOINT_POST_ONLY_BY_MINIMUM = _by_minimum(MIDPOINT_POST_ONLY)


class Parties(NamedTuple):
    """The summary of orders that ask for self-match prevention."""

    lowest: Party
    highest: Party
    first: Place

    @staticmethod
    def combine(parts: Sequence["Parties"]) -> "Parties":
        lowest, highest, first = zip(*parts, strict=True)
        return Parties(min(lowest), max(highest), min(first))


def _by_party(order: Order) -> list[tuple[Key, Parties]]:
    if order.attributes.self_match is None or is_midpoint_post_only(order):
        return []
    first = min(piece.first for _, piece in pieces_of(order))
    return [((x, first), Parties(x, x, first)) for x in parties_of(order.attributes.self_match)]


class Liquidity:
    """The resting orders that a buyer or a seller can meet, as far as the price `reach`.

    `would_go_further` says that its own price is beyond `reach`, where a band or a quote stops it.
    """

    def __init__(
        self, stock: Stock, is_buy: bool, reach: Price, would_go_further: bool = False
    ) -> None:
        self.book, self.conditional = (
            stock.book.side(not is_buy),
            stock.conditional.side(not is_buy),
        )
        self.reach = reach
        self._rival = rival = stock.book.side(is_buy).best  # The best price on the taker's own side
        self._end = self._post_only_end = end_of_queue(reach, self.book)
        if rival and rival.shown and rival.price == reach and not would_go_further:
            # Rule 4702(b)(5)(A): one that locks a displayed order trades only with a better price.
            self._post_only_end = end_of_queue(reach + self.book.sign, self.book)

    @classmethod
    def for_order(cls, order: Order, reach: Price) -> "Liquidity":
        asked = order.price if order.attributes.peg else order.limit
        would_go_further = asked is None or (asked > reach if order.is_buy else asked < reach)
        return cls(order.stock, order.is_buy, reach, would_go_further and not order.resting_in)

    def first(self, leaves: int) -> tuple[Order, Price] | None:
        """The order that a taker with that many shares meets next, and the price of their trade."""
        offer = next(self.offers(lambda: leaves), None)
        return None if offer is None else (offer[1], abs(offer[0][0]))

    def offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        """Each piece in priority. `leaves` gives the shares that the taker has left by then."""
        if not self._meets_conditional():
            return self._book_offers()
        return merge(self._book_offers(), self._conditional_offers(leaves), key=itemgetter(0))

    def _book_offers(self) -> Iterator[Offer]:
        for level in self.book.levels(self.reach):
            rank = -level.price * self.book.sign
            for number, order in level.displayed.items():
                yield (rank, False, number), order, dict(order.pieces())[number]
            for order in level.hidden:
                piece = hidden_piece(order)
                if piece.first > self._post_only_end and is_midpoint_post_only(order):
                    yield from self._ordinary_offers_behind(piece.first)
                    return
                yield piece.first, order, piece.shares

    def _ordinary_offers_behind(self, place: Place) -> Iterator[Offer]:
        index = self.book.index(ORDINARY)
        for order, piece in index.matching(lambda x: x.last > place and x.first <= self._end):
            yield piece.first, order, piece.shares

    def _meets_conditional(self) -> bool:
        """An order with a minimum may rest through a better price, but never trades through it."""
        is_rival_in_reach = (
            not self._rival or (self._rival.price - self.reach) * self.book.sign >= 0
        )
        return is_rival_in_reach and self.conditional.has_orders(self.reach)

    def _conditional_offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        def willing(
            index: SummaryIndex[Order, Pieces], end: Place
        ) -> Iterator[tuple[Order, Pieces]]:
            return index.matching(lambda x: x.first <= end and x.least_minimum <= leaves())

        for order, piece in merge(
            willing(self.conditional.index(ORDINARY), self._end),
            willing(self.conditional.index(MIDPOINT_POST_ONLY), self._post_only_end),
            key=lambda found: found[1].first,
        ):
            rank = piece.first[0]
            if self._rival:
                rank = max(rank, -self._rival.price * self.book.sign)
            yield (rank, True, order.time), order, piece.shares

    def most_shares(self, leaves: int, self_match: SelfMatch | None) -> int:
        """At least as many shares as a taker of that size could get. It looks at few orders."""
        own = self._first_own_order(self_match)
        end, post_only_end = min(self._end, own), min(self._post_only_end, own)
        shares = self._book_shares_before(end)
        if self._meets_conditional():
            shares += self._willing_shares(ORDINARY_BY_MINIMUM, end, leaves)
            shares += self._willing_shares(MIDPOINT_POST_ONLY_BY_MINIMUM, post_only_end, leaves)
        return shares

    def _first_own_order(self, self_match: SelfMatch | None) -> Place:
        """Where self-match prevention stops the taker, or else the end of its reach."""
        if self_match is None or self_match.action == "follow":
            return self._end
        return min(map(self._first_order_of, parties_of(self_match)))

    def _first_order_of(self, party: Party) -> Place:
        for _, found in self.book.index(_by_party).matching(
            lambda x: x.lowest <= party <= x.highest
        ):
            return found.first
        return self._end

    def _book_shares_before(self, end: Place) -> int:
        ordinary = _shares_before(self.book.index(ORDINARY), end)
        post_only_end = min(end, self._post_only_end)
        return ordinary + _shares_before(self.book.index(MIDPOINT_POST_ONLY), post_only_end)

    def _willing_shares(
        self, entries_of: Callable[[Order], Entries], end: Place, leaves: int
    ) -> int:
        """Those of the orders whose minimum the taker could still meet when it comes to them."""

        def measure(x: Pieces) -> int | None:
            if x.first >= end or x.least_minimum > leaves - self._book_shares_before(x.first):
                return 0
            if x.last < end and x.most_minimum <= leaves - self._book_shares_before(x.last):
                return x.shares
            return None

        return self.conditional.index(entries_of).total(measure)


def _shares_before(index: SummaryIndex[Order, Pieces], end: Place) -> int:
    def measure(pieces: Pieces) -> int | None:
        if pieces.first >= end:
            return 0
        return pieces.shares if pieces.last < end else None

    return index.total(measure)


def has_piece_of(side: BookSide, shares: int, through: Price) -> bool:
    """Whether a piece of at least that size rests at that price or a better one."""
    end = end_of_queue(through, side)
    return any(
        next(side.index(kind).matching(lambda x: x.first <= end and x.largest >= shares), None)
        for kind in (ORDINARY, MIDPOINT_POST_ONLY)
    )
