"""Continuous matching, Rule 4757: price, then display, then time, at the resting order's price."""

from ..events import Traded
from ..market import Market
from ..orders import Order
from .resting import take


def match(market: Market, incoming: Order) -> None:
    """Trade the incoming order against the book as far as its price allows."""
    book = incoming.stock.book
    opposite = book.asks if incoming.is_buy else book.bids
    while (
        incoming.leaves
        and (level := opposite.best) is not None
        and (level.price - incoming.price) * opposite.sign >= 0
    ):
        execute(market, next(iter(level.displayed or level.hidden)), incoming)


def execute(market: Market, resting: Order, incoming: Order) -> None:
    """One trade, against the resting order's displayed shares if it has any."""
    price, number = resting.price, market.next_match()
    if resting.shown:
        shares, feed_id = min(resting.shown, incoming.leaves), resting.feed_id
        take(resting, shares, 0)
    else:
        shares, feed_id = min(resting.leaves, incoming.leaves), 0
        take(resting, 0, shares)
    resting.executed += shares
    incoming.executed += shares
    incoming.leaves -= shares
    incoming.stock.tape.record(number, market.now, price)
    market.emit(Traded(resting, incoming, shares, price, number, feed_id))
