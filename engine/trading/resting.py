"""Putting shares on a book and taking them off, with the feed kept in step."""

from collections.abc import Iterable

from ..book import Book
from ..events import Canceled, Displayed, Redisplayed, Reduced, Removed
from ..market import Market
from ..orders import PLAIN, CancelReason, Order
from .quotes import is_shown_at_bid
from .reserve import display_size


def rest(market: Market, order: Order) -> None:
    """Queue the order on the continuous book, and show it unless it is hidden."""
    is_plain = order.attributes is PLAIN
    if order.display != "hidden":
        order.shown = order.leaves if is_plain else min(order.leaves, display_size(market, order))
        order.feed_id = order.id
        price = order.shown_at if order.is_slid else order.price
        market.emit(Displayed(order, order.id, order.shown, price))
        if order.side == "short":
            order.was_shown_at_bid = is_shown_at_bid(order)
    book = (
        order.stock.book
        if is_plain or not order.attributes.min_quantity
        else order.stock.conditional
    )
    (book.bids if order.is_buy else book.asks).add(order)
    order.desk.orders[order.token] = order


def park(order: Order, book: Book) -> None:
    """Queue the order, unseen, to wait for a cross."""
    book.side(order.is_buy).add(order)
    order.desk.orders[order.token] = order


def lift(market: Market, order: Order) -> None:
    """Take the order off its book, with its shares still open."""
    assert order.resting_in
    if order.remnant:
        market.emit(Removed(order.stock, order.remnant_id))
    if order.shown:
        market.emit(Removed(order.stock, order.feed_id))
    order.resting_in.remove(order)
    del order.desk.orders[order.token]


def lift_unseen(order: Order) -> list[Removed]:
    """The caller tells the feed, once it has told the owner."""
    assert order.resting_in
    news = [Removed(order.stock, feed_id) for feed_id, _ in order.pieces()]
    order.resting_in.remove(order)
    del order.desk.orders[order.token]
    return news


def take(order: Order, shown: int, hidden: int, newest_first: bool = False) -> None:
    """Take shares off a resting order without telling anyone, and forget it once it is done."""
    assert order.resting_in
    order.resting_in.reduce(order, shown, hidden, newest_first)
    if not order.leaves:
        del order.desk.orders[order.token]


def shrink(market: Market, order: Order, shares: int) -> None:
    """Withdraw shares from a resting order, hidden ones first, and then the newest."""
    hidden = min(shares, order.leaves - order.shown)
    shown = shares - hidden
    pieces = order.pieces() if order.remnant else [(order.feed_id, order.shown)]
    take(order, shown, hidden, True)
    while shown:
        feed_id, size = pieces.pop()
        market.emit(
            Reduced(order.stock, feed_id, shown) if shown < size else Removed(order.stock, feed_id)
        )
        shown = max(0, shown - size)


def cancel_rest(market: Market, order: Order, reason: CancelReason, why: str = "") -> None:
    """Cancel all that is open, whether or not the order has come to rest."""
    market.emit(Canceled(order, order.leaves, reason, why))
    if order.resting_in:
        lift(market, order)
    order.leaves = 0


def cancel_each(market: Market, orders: Iterable[Order], reason: CancelReason) -> None:
    for order in list(orders):
        cancel_rest(market, order, reason)


def join_into_replace(market: Market, first: int) -> None:
    """A delete and an add, with nothing else from event `first` on, go out as one replace."""
    match market.events[first:]:
        case [Removed(stock, previous), Displayed(_, feed_id, shares, price)]:
            market.events[first:] = [Redisplayed(stock, previous, feed_id, shares, price)]
