"""What the resting orders offer to an order that takes: Rules 4757(a), 4702(b)(5) and 4703(e)."""

from collections.abc import Callable, Iterator, Sequence
from heapq import merge
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from ..book import BookSide
from ..orders import Order, SelfMatch
from ..pieces import Pieces, Place, by_minimum, end_of_queue, hidden_piece, only, pieces_of
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..stock import Stock
from ..summary_index import Key, SummaryIndex
from .self_match import Party, parties_of

SHORT_WALK = 16  # To look at this many pieces one by one is quicker than to ask an index.

Offer = tuple[Place, Order, int]  # A piece's place at the price of the trade, its order and shares


def is_midpoint_post_only(order: Order) -> bool:
    return order.attributes.post_only and order.attributes.is_midpoint


# Midpoint post-only orders have indexes of their own, since a taker may have to pass over them all.
ORDINARY = only(lambda order: not is_midpoint_post_only(order))
MIDPOINT_POST_ONLY = only(is_midpoint_post_only)


ORDINARY_BY_MINIMUM = by_minimum(ORDINARY)
MIDPOINT_POST_ONLY_BY_MINIMUM = by_minimum(MIDPOINT_POST_ONLY)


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
    if order.attributes.self_match is None:
        return []
    first = min(piece.first for _, piece in pieces_of(order))
    return [((x, first), Parties(x, x, first)) for x in parties_of(order.attributes.self_match)]


def asked_price(order: Order, reach: Price) -> Price:
    """How far an incoming order would go if no band or quote stopped it at `reach`."""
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
        self.book, self.conditional = stock.sides(not is_buy)
        self.reach = reach
        self._rival = rival = stock.book.side(is_buy).best  # The best price on the taker's own side
        self._end = self._post_only_end = end_of_queue(reach, self.book)
        if rival and rival.shown and rival.price == reach and not would_go_further:
            # Rule 4702(b)(5)(A): the midpoint post-only orders at `reach` itself are left out.
            self._post_only_end = end_of_queue(reach + self.book.sign, self.book)

    @classmethod
    def for_order(cls, order: Order, reach: Price) -> "Liquidity":
        if order.resting_in:  # A resting order takes with an IOC that is priced at `reach`.
            return cls(order.stock, order.is_buy, reach)
        return cls(order.stock, order.is_buy, reach, asked_price(order, reach) != reach)

    def first(self, leaves: int) -> tuple[Order, Price] | None:
        """The order that a taker with that many shares meets next, and the price of their trade."""
        offer = next(self.offers(lambda: leaves), None)
        return None if offer is None else (offer[1], abs(offer[0][0]))

    def offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        """Each piece in priority. `leaves` gives the shares that the taker has left by then."""
        if not self._meets_conditional():
            return self._book_offers()
        return merge(self._book_offers(), self.conditional_offers(leaves), key=itemgetter(0))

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
        """Whether the taker can meet any resting order with a minimum.

        Such an order may rest through a better price, but never trades through it.
        """
        is_rival_in_reach = (
            not self._rival or (self._rival.price - self.reach) * self.book.sign >= 0
        )
        return is_rival_in_reach and self.conditional.has_orders(self.reach)

    def conditional_offers(self, leaves: Callable[[], int]) -> Iterator[Offer]:
        """The resting orders with a minimum that `leaves` could meet, in priority."""
        if not self._meets_conditional():
            return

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

    def end_for(self, self_match: SelfMatch | None) -> Place:
        """The first of the taker's own orders on the book, or else the end of its reach."""
        if self_match is None or self_match.action == "follow":
            return self._end
        return min(self._end, *map(self._first_order_of, parties_of(self_match)))

    def _first_order_of(self, party: Party) -> Place:
        index = self.book.index(_by_party)
        for _, found in index.matching(lambda x: x.lowest <= party <= x.highest):
            return found.first
        return self._end

    def book_shares_before(self, end: Place, enough: int) -> int:
        """The shares with no minimum ahead of that place. It may stop counting at `enough`."""
        total, offers = 0, self._book_offers()
        for place, _, shares in islice(offers, SHORT_WALK):
            if place >= end or total >= enough:
                return total
            total += shares
        if next(offers, None) is None:
            return total
        post_only = _shares_before(
            self.book.index(MIDPOINT_POST_ONLY), min(end, self._post_only_end)
        )
        return post_only + _shares_before(self.book.index(ORDINARY), end)

    def conditional_shares_before(self, end: Place, leaves: int) -> int:
        """The shares ahead of that place of the orders whose minimum is at most `leaves`."""
        post_only = _shares_before(
            self.conditional.index(MIDPOINT_POST_ONLY_BY_MINIMUM),
            min(end, self._post_only_end),
            leaves,
        )
        return post_only + _shares_before(self.conditional.index(ORDINARY_BY_MINIMUM), end, leaves)


def _shares_before(index: SummaryIndex[Order, Pieces], end: Place, leaves: int = 0) -> int:
    def measure(pieces: Pieces) -> int | None:
        if pieces.first >= end or pieces.least_minimum > leaves:
            return 0
        return pieces.shares if pieces.last < end and pieces.most_minimum <= leaves else None

    return index.total(measure)


def has_piece_of(side: BookSide, shares: int, through: Price) -> bool:
    """Whether a piece of at least that size rests at that price or a better one."""
    end = end_of_queue(through, side)
    return any(
        next(side.index(kind).matching(lambda x: x.first <= end and x.largest >= shares), None)
        for kind in (ORDINARY, MIDPOINT_POST_ONLY)
    )
