"""Resting shares as an index sees them: in pieces, each with its place in the queue.

An order has up to three pieces: two that are displayed, if it is a reserve order, and a hidden one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .book import BookSide
from .orders import Order
from .prices import Price
from .summary_index import Key, SummaryIndex
from .times import NEVER

# Rule 4757(a)(1): price, then display, then time. A lower place trades first.
Place = tuple[int, bool, int]


class Pieces(NamedTuple):
    """The summary of one piece or of many."""

    first: Place
    last: Place
    shares: int
    largest: int  # The shares of the largest piece
    least_minimum: int
    most_minimum: int

    @classmethod
    def one(cls, place: Place, shares: int, least: int = 0) -> "Pieces":
        return cls(place, place, shares, shares, least, least)

    @staticmethod
    def combine(parts: Sequence["Pieces"]) -> "Pieces":
        first, last, shares, largest, least, most = zip(*parts, strict=True)
        return Pieces(min(first), max(last), sum(shares), max(largest), min(least), max(most))


Entries = list[tuple[Key, Pieces]]


def minimum(order: Order) -> int:
    """Rule 4703(e): a minimum quantity falls to the shares that are left."""
    return min(order.attributes.min_quantity, order.leaves)


def end_of_queue(price: Price, side: BookSide) -> Place:
    """The place behind every order at that price."""
    return -price * side.sign, True, NEVER


def hidden_piece(order: Order) -> Pieces:
    """The shares that rank as hidden: all of them, if the order shows a tick behind its price."""
    shares = order.leaves if order.is_slid else order.leaves - order.shown
    rank = -order.price if order.is_buy else order.price
    return Pieces.one((rank, True, order.time), shares, minimum(order))


def pieces_of(order: Order) -> Entries:
    hidden = hidden_piece(order)
    pieces = [hidden] if hidden.shares else []
    if not order.is_slid:
        rank = hidden.first[0]
        pieces += [Pieces.one((rank, False, number), shares) for number, shares in order.pieces()]
    return [(piece.first, piece) for piece in pieces]


def pieces_through(index: SummaryIndex[Order, Pieces], end: Place) -> list[Order]:
    """The orders with a piece up to that place, in priority."""
    return list(dict.fromkeys(x for x, _ in index.matching(lambda pieces: pieces.first <= end)))


def only(is_wanted: Callable[[Order], bool]) -> Callable[[Order], Entries]:
    """What to give `BookSide.index` for the pieces of some orders only."""
    return lambda order: pieces_of(order) if is_wanted(order) else []


def by_minimum(entries_of: Callable[[Order], Entries]) -> Callable[[Order], Entries]:
    """The same entries, sorted by minimum quantity before place."""
    return lambda order: [((x.least_minimum, key), x) for key, x in entries_of(order)]
