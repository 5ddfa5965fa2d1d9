"""Puts shares on a book and takes them off, with the feed kept in step."""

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
    if is_plain or not order.attributes.min_quantity:
        book = order.stock.book
    else:
        book = order.stock.min_qty_book
    side = book.bids if order.is_buy else book.asks
    side.add(order)
    order.desk.orders[order.token] = order


def park(order: Order, book: Book) -> None:
    """Queue the order on `book` without displaying it, as when it waits for a cross.

    It counts among its owner's open orders meanwhile.
    """
    book.side(order.is_buy).add(order)
    order.desk.orders[order.token] = order


def remove_from_book(market: Market, order: Order) -> None:
    """Take the order off its book and off the feed, leaving its shares open."""
    assert order.resting_in
    if order.remnant:
        market.emit(Removed(order.stock, order.remnant_id))
    if order.shown:
        market.emit(Removed(order.stock, order.feed_id))
    order.resting_in.remove(order)
    del order.desk.orders[order.token]


def remove_unpublished(order: Order) -> list[Removed]:
    """Take the order off its book, and return its feed events without emitting them.

    The caller emits them once it has told the order's owner.
    """
    assert order.resting_in
    removals = [Removed(order.stock, feed_id) for feed_id, _ in order.pieces()]
    order.resting_in.remove(order)
    del order.desk.orders[order.token]
    return removals


def deduct_shares(order: Order, shown: int, hidden: int, newest_first: bool = False) -> None:
    """Take shares off a resting order and emit nothing. Its owner forgets it once it is done."""
    assert order.resting_in
    order.resting_in.reduce(order, shown, hidden, newest_first)
    if not order.leaves:
        del order.desk.orders[order.token]


def shrink(market: Market, order: Order, shares: int) -> None:
    """Withdraw shares from a resting order, hidden ones first, and then the newest."""
    if shares == order.shown == order.leaves and not order.remnant:  # The usual case, a whole order
        removal = Removed(order.stock, order.feed_id)
        deduct_shares(order, shares, hidden=0)
        market.emit(removal)
        return
    hidden = min(shares, order.leaves - order.shown)
    shown = shares - hidden
    pieces = order.pieces() if order.remnant else [(order.feed_id, order.shown)]
    deduct_shares(order, shown, hidden, newest_first=True)
    while shown:
        feed_id, size = pieces.pop()
        market.emit(
            Reduced(order.stock, feed_id, shown) if shown < size else Removed(order.stock, feed_id)
        )
        shown = max(0, shown - size)


def cancel_remainder(market: Market, order: Order, reason: CancelReason, why: str = "") -> None:
    """Cancel all of the order's open shares, whether or not it has come to rest."""
    market.emit(Canceled(order, order.leaves, reason, why))
    if order.resting_in:
        remove_from_book(market, order)
    order.leaves = 0


def cancel_all(market: Market, orders: Iterable[Order], reason: CancelReason) -> None:
    for order in list(orders):
        cancel_remainder(market, order, reason)


def join_into_replace(market: Market, first_event: int) -> None:
    """Merge the events from `first_event` on into one replace, if they are a delete and an add."""
    match market.events[first_event:]:
        case [Removed(stock, previous), Displayed(_, feed_id, shares, price)]:
            market.events[first_event:] = [Redisplayed(stock, previous, feed_id, shares, price)]
