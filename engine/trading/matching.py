"""Continuous matching, Rule 4757: price, then display, then time, at the resting order's price."""

from ..events import Canceled, Reduced, Removed, Traded
from ..market import Market
from ..orders import PLAIN, Order
from ..prices import Price
from ..stock import Stock
from .minimums import best_conditional
from .reserve import refill
from .resting import take
from .self_match import is_self_match, prevent


def match(market: Market, incoming: Order) -> None:
    """Trade the incoming order against the book as far as its price allows."""
    stock = incoming.stock
    if incoming.is_buy:
        opposite, conditional = stock.book.asks, stock.conditional.asks
    else:
        opposite, conditional = stock.book.bids, stock.conditional.bids
    touched = []
    while incoming.leaves:
        level, resting, price = opposite.best, None, 0
        if level is not None and (level.price - incoming.price) * opposite.sign >= 0:
            resting, price = next(iter(level.displayed or level.hidden)), level.price
        if conditional.best is not None:
            resting, price = _or_conditional(incoming, resting, price)
        if resting is None:
            break
        if resting.attributes is not PLAIN:
            touched.append(resting)
            if is_self_match(resting, incoming):
                prevent(market, resting, incoming, price)
                continue
        execute(market, resting, incoming, price)
    for resting in touched:  # Our choice: reserves refill once the incoming order is done.
        refill(market, resting)


def _or_conditional(
    incoming: Order, resting: Order | None, price: Price
) -> tuple[Order | None, Price]:
    found = best_conditional(incoming)
    if found is None or resting is None:
        return found or (resting, price)
    sign = 1 if incoming.is_buy else -1
    is_ahead = (found[1] * sign, True, found[0].time) < (
        price * sign,
        not resting.shown,
        resting.time,
    )
    return found if is_ahead else (resting, price)


def execute(market: Market, resting: Order, incoming: Order, price: Price) -> None:
    """One trade, against the resting order's displayed shares if it has any."""
    number, shares = market.next_match(), resting.shown or resting.leaves
    if incoming.leaves < shares:
        shares = incoming.leaves
    if resting.shown:
        feed_id = resting.feed_id
        take(resting, shares, 0)
    else:
        feed_id = 0
        take(resting, 0, shares)
    resting.executed += shares
    incoming.executed += shares
    incoming.leaves -= shares
    incoming.stock.tape.record(number, market.now, price)
    market.emit(Traded(resting, incoming, shares, price, number, feed_id))


def uncross(market: Market, stock: Stock) -> None:
    """Orders that still cross re-enter in time order. They stay on the feed meanwhile."""
    book = stock.book
    if not (book.bids.best and book.asks.best and book.is_crossed):
        return
    crossing = [*book.bids.orders(book.asks.best.price), *book.asks.orders(book.bids.best.price)]
    crossing.sort(key=lambda order: order.time)
    shown = {order: order.shown for order in crossing}
    for order in crossing:
        book.side(order.is_buy).remove(order)
    for order in crossing:
        if not order.attributes.post_only:
            match(market, order)
        elif (best := book.side(not order.is_buy).best) and order.accepts(best.price):
            market.emit(Canceled(order, order.leaves, "system", "it is post-only, and would take"))
            order.leaves = 0
        order.shown = min(shown[order], order.leaves)
        if order.shown < shown[order]:
            lost = Reduced(stock, order.feed_id, shown[order] - order.shown)
            market.emit(lost if order.shown else Removed(stock, order.feed_id))
        if order.leaves:
            book.side(order.is_buy).add(order)
        else:
            del order.desk.orders[order.token]
