"""Minimum quantity: Rule 4703(e). Such orders rest hidden, apart from the book and its crosses."""

from collections.abc import Iterator
from heapq import merge
from itertools import accumulate
from operator import itemgetter

from ..book import BookSide
from ..orders import Order
from ..prices import Price, tick_behind
from ..size_index import SizeIndex
from .post_only import yields_to_displayed
from .quotes import is_stranded
from .self_match import is_self_match

Offer = tuple[tuple[int, bool, int], Order, int]  # Its priority, the order and the shares


class SizeIndexes(dict[BookSide, SizeIndex]):
    """Each side's is made when an order first meets it."""

    def __missing__(self, side: BookSide) -> SizeIndex:
        index = self[side] = SizeIndex()

        def watch(order: Order) -> None:
            is_here = order.resting_in is side
            index.put(order, (-order.price * side.sign, order.time) if is_here else None)

        for order in side.orders():
            watch(order)
        side.watchers.append(watch)
        return index


def minimum(order: Order) -> int:
    return min(order.attributes.min_quantity, order.leaves)


def next_piece(order: Order) -> int:
    """What would trade next. Rule 4703(h) makes a reserve order's parts orders of their own."""
    return order.remnant or order.shown or order.leaves


def can_meet_minimum(incoming: Order, reach: Price) -> bool:
    """On entry, several orders may make up the minimum between them. This is a dry run."""
    left = incoming.leaves
    enough = left - minimum(incoming)
    if not _has_shares(incoming, reach):
        return False
    for _, resting, shares in merge(
        _pieces(incoming, reach), _conditional(incoming, reach), key=itemgetter(0)
    ):
        if resting.attributes.min_quantity and minimum(resting) > left:
            continue
        if is_self_match(resting, incoming):
            return False
        if not (yields_to_displayed(resting, incoming) or is_stranded(resting)):
            left -= shares
        if left <= enough:
            return True
    return False


def _has_shares(incoming: Order, reach: Price) -> bool:
    """By the levels' totals, so that one that must fail need not meet every order."""
    wanted = minimum(incoming)
    stock, is_buy = incoming.stock, not incoming.is_buy
    for level in stock.book.side(is_buy).levels(reach):
        if (wanted := wanted - level.shares) <= 0:
            return True
    totals = accumulate(level.shares for level in stock.conditional.side(is_buy).levels(reach))
    willing = accumulate(shares for _, _, shares in _conditional(incoming, reach))
    return any(each >= wanted for each in totals) and any(each >= wanted for each in willing)


def _pieces(incoming: Order, reach: Price) -> Iterator[Offer]:
    side = incoming.stock.book.side(not incoming.is_buy)
    for level in side.levels(reach):
        rank = -level.price * side.sign
        for feed_id, order in level.displayed.items():
            yield (rank, False, feed_id), order, dict(order.pieces())[feed_id]
        for order in level.hidden:
            yield (rank, True, order.time), order, order.leaves - order.shown * (not order.is_slid)


def _conditional(incoming: Order, reach: Price) -> Iterator[Offer]:
    """Such an order may rest through the other side's best price, but never trades through it."""
    stock, sign = incoming.stock, 1 if incoming.is_buy else -1
    rival = stock.book.side(incoming.is_buy).best
    side = stock.conditional.side(not incoming.is_buy)
    for resting in stock.kept(SizeIndexes)[side].fitting(incoming.leaves) if side.best else ():
        rank = max(resting.price * sign, rival.price * sign) if rival else resting.price * sign
        if rank > reach * sign:
            return
        yield (rank, True, resting.time), resting, resting.leaves


def price_behind_small_orders(order: Order, price: Price) -> Price | None:
    """One that wants its minimum from each order rests behind them if all are too small."""
    if not (order.attributes.min_quantity and order.desk.wants_minimum_of_each):
        return None
    side = order.stock.book.side(not order.is_buy)
    if side.best is None or (side.best.price - price) * side.sign < 0:
        return None
    for resting in order.stock.kept(SizeIndexes)[side].fitting(0, minimum(order)):
        if (resting.price - price) * side.sign < 0:
            break
        hidden = resting.leaves - resting.shown * (not resting.is_slid)
        if max(hidden, *(shares for _, shares in resting.pieces()), 0) >= minimum(order):
            return None
    return tick_behind(side.best.price, order.is_buy)


def best_conditional(incoming: Order, reach: Price) -> tuple[Order, Price] | None:
    """The first resting order whose minimum the incoming one meets alone, and their price."""
    for (rank, _, _), resting, _ in _conditional(incoming, reach):
        if not yields_to_displayed(resting, incoming):
            return resting, abs(rank)
    return None
