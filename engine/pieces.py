"""Index entries for resting orders, one for each piece.

A piece is a part of an order with a position of its own in the queue. An order has up to three: two
that are displayed, if it is a reserve order, and a hidden one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .book import BookSide
from .orders import Order
from .prices import Price
from .summary_index import Key, SummaryIndex
from .times import NEVER

# (price rank, is hidden, time), by Rule 4757(a)(1). A lower position trades first.
# The price rank is an offer's price, or a bid's price negated.
QueuePosition = tuple[int, bool, int]


class PieceSummary(NamedTuple):
    """The summary of one piece, or of all the pieces under a node of an index."""

    first: QueuePosition
    last: QueuePosition
    shares: int
    largest: int  # The shares of the largest piece
    least_minimum: int
    most_minimum: int

    @classmethod
    def of_piece(
        cls, position: QueuePosition, shares: int, min_quantity: int = 0
    ) -> "PieceSummary":
        """Return the summary of a single piece."""
        return cls(position, position, shares, shares, min_quantity, min_quantity)

    @staticmethod
    def combine(parts: Sequence["PieceSummary"]) -> "PieceSummary":
        first, last, shares, largest, least, most = zip(*parts, strict=True)
        return PieceSummary(min(first), max(last), sum(shares), max(largest), min(least), max(most))


PieceEntries = list[tuple[Key, PieceSummary]]


def minimum(order: Order) -> int:
    """Return the order's minimum quantity, which falls to its open shares: Rule 4703(e)."""
    return min(order.attributes.min_quantity, order.leaves)


def end_of_queue(price: Price, side: BookSide) -> QueuePosition:
    """Return the queue position behind every order at that price."""
    return -price * side.sign, True, NEVER


def hidden_piece(order: Order) -> PieceSummary:
    """Return the piece of the order that ranks as hidden, which may have no shares.

    All of a slid order ranks as hidden.
    """
    shares = order.leaves if order.is_slid else order.leaves - order.shown
    rank = -order.price if order.is_buy else order.price
    return PieceSummary.of_piece((rank, True, order.time), shares, minimum(order))


def pieces_of(order: Order) -> PieceEntries:
    """Return an index entry for each of the order's pieces, keyed by its queue position."""
    hidden = hidden_piece(order)
    pieces = [hidden] if hidden.shares else []
    if not order.is_slid:
        price_rank = hidden.first[0]
        for feed_id, shares in order.pieces():
            pieces.append(PieceSummary.of_piece((price_rank, False, feed_id), shares))
    return [(piece.first, piece) for piece in pieces]


def orders_through(index: SummaryIndex[Order, PieceSummary], end: QueuePosition) -> list[Order]:
    """Return each order that has a piece at or ahead of `end`, once, in priority."""
    matches = index.matching(lambda summary: summary.first <= end)
    return list(dict.fromkeys(order for order, _ in matches))


def pieces_where(is_wanted: Callable[[Order], bool]) -> Callable[[Order], PieceEntries]:
    """Return a function for `BookSide.index` that indexes only the pieces of wanted orders."""
    return lambda order: pieces_of(order) if is_wanted(order) else []


def by_minimum(entries_of: Callable[[Order], PieceEntries]) -> Callable[[Order], PieceEntries]:
    """Wrap `entries_of`, so that its entries sort by minimum quantity before queue position."""

    def entries_by_minimum(order: Order) -> PieceEntries:
        return [((piece.least_minimum, key), piece) for key, piece in entries_of(order)]

    return entries_by_minimum
