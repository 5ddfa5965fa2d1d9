"""Continuous matching, Rule 4757: price, then display, then time, at the resting order's price."""

from ..events import Traded
from ..market import Market
from ..orders import PLAIN, Order
from ..prices import Price
from .minimums import best_conditional, minimum, next_piece
from .post_only import yields_to_displayed
from .protections import trigger_short_sale_test
from .quotes import is_stranded
from .reserve import refill
from .resting import cancel_rest, take
from .self_match import is_self_match, prevent


def match(market: Market, incoming: Order, reach: Price, is_choosy: bool = False) -> bool:
    """Trade the incoming order against the book as far as `reach`.

    If it `is_choosy`, it stops at an order that is below its minimum, and the result is True.
    """
    stock = incoming.stock
    if incoming.is_buy:
        opposite, conditional = stock.book.asks, stock.conditional.asks
    else:
        opposite, conditional = stock.book.bids, stock.conditional.bids
    touched, has_stopped = [], False
    while incoming.leaves:
        level, resting, price = opposite.best, None, 0
        if level is not None and (level.price - reach) * opposite.sign >= 0:
            price = level.price
            if level.shown:
                resting = next(iter(level.displayed.values()))
            else:
                resting = next(
                    (x for x in level.hidden if not yields_to_displayed(x, incoming)), None
                )
        if conditional.best is not None:
            resting, price = _or_conditional(incoming, reach, resting, price)
        if resting is None or (
            has_stopped := is_choosy and next_piece(resting) < minimum(incoming)
        ):
            break
        if resting.attributes is not PLAIN:
            touched.append(resting)
            if is_self_match(resting, incoming):
                prevent(market, resting, incoming, price)
                continue
            if is_stranded(resting):
                cancel_rest(market, resting, "system", "it was met while the quote is crossed")
                continue
        execute(market, resting, incoming, price)
    for resting in touched:  # Our choice: reserves refill once the incoming order is done.
        refill(market, resting)
    return has_stopped


def _or_conditional(
    incoming: Order, reach: Price, resting: Order | None, price: Price
) -> tuple[Order | None, Price]:
    found = best_conditional(incoming, reach)
    if found is None or resting is None:
        return found or (resting, price)
    sign, is_hidden = 1 if incoming.is_buy else -1, resting.is_slid or not resting.shown
    is_ahead = (found[1] * sign, True, found[0].time) < (price * sign, is_hidden, resting.time)
    return found if is_ahead else (resting, price)


def execute(market: Market, resting: Order, incoming: Order, price: Price) -> None:
    """One trade, against the resting order's oldest displayed shares if it has any."""
    number, shares = market.next_match(), resting.remnant or resting.shown or resting.leaves
    if incoming.leaves < shares:
        shares = incoming.leaves
    if resting.shown:
        feed_id = resting.remnant_id if resting.remnant else resting.feed_id
        take(resting, shares, 0)
    else:
        feed_id = 0
        take(resting, 0, shares)
    resting.executed += shares
    incoming.executed += shares
    incoming.leaves -= shares
    stock = incoming.stock
    stock.tape.record(number, market.now, price)
    market.emit(Traded(resting, incoming, shares, price, number, feed_id, resting.is_slid))
    if price <= stock.short_sale_trigger:
        trigger_short_sale_test(market, stock)
