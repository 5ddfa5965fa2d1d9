"""Continuous matching, Rule 4757: price, then display, then time, at the resting order's price."""

from ..events import Traded
from ..market import Market
from ..orders import PLAIN, Order
from ..pieces import minimum
from ..prices import Price
from .compliance import clear_barred_orders
from .liquidity import Liquidity
from .minimums import next_piece
from .pricing import lawful_reach
from .protections import trigger_short_sale_test
from .reserve import refill
from .resting import take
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
    price_test = stock.short_sale_state
    if stock.protected or price_test != "none":
        clear_barred_orders(market, incoming, reach)
    touched: list[Order] = []
    has_stopped, limit = False, reach
    while incoming.leaves:
        if stock.short_sale_state is not price_test:
            # Rule 4763(b): one of this order's own trades started the test. It binds the next.
            if incoming.side == "short":  # A reserve order that it has hit still makes the bid.
                for resting in touched:
                    refill(market, resting)
            limit = lawful_reach(market, incoming, reach)
            clear_barred_orders(market, incoming, limit)
        level = opposite.best
        if conditional.best is None and (
            level is None or (level.price - limit) * opposite.sign < 0
        ):
            break
        if conditional.best is None and level is not None and level.shown:  # The usual case
            resting, price = next(iter(level.displayed.values())), level.price
        elif offer := Liquidity.for_order(incoming, limit).first(incoming.leaves):
            resting, price = offer
        else:
            break
        if is_choosy and next_piece(resting) < minimum(incoming):
            has_stopped = True
            break
        if resting.attributes is not PLAIN:
            touched.append(resting)
            if is_self_match(resting, incoming.attributes.self_match):
                prevent(market, resting, incoming, price)
                continue
        execute(market, resting, incoming, price)
    for resting in touched:  # Our choice: reserves refill once the incoming order is done.
        refill(market, resting)
    return has_stopped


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
