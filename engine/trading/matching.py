"""Continuous matching, Rule 4757: price, then display, then time, at the resting order's price."""

from ..events import Traded
from ..market import Market
from ..orders import PLAIN, Order
from ..pieces import minimum
from ..prices import Price
from .compliance import clear_barred_orders
from .liquidity import Liquidity
from .minimums import next_fill_size
from .pricing import allowed_reach
from .protections import trigger_short_sale_test
from .reserve import refill
from .resting import deduct_shares
from .self_match import is_self_match, prevent_self_match


def match(
    market: Market, incoming: Order, reach: Price, needs_minimum_of_each: bool = False
) -> bool:
    """Trade the incoming order against the book, as far as the price `reach`.

    With `needs_minimum_of_each`, it stops at a resting order that is smaller than its minimum
    quantity. Returns whether it stopped for that reason. Resting orders that may no longer trade at
    their prices are repriced or cancelled first, and reserve orders are refilled afterwards.
    """
    stock = incoming.stock
    if incoming.is_buy:
        opposite = stock.book.asks
        opposite_min_qty = stock.min_qty_book.asks
    else:
        opposite = stock.book.bids
        opposite_min_qty = stock.min_qty_book.bids
    price_test_before = stock.short_sale_state
    if stock.protected_quote or price_test_before != "none":
        clear_barred_orders(market, incoming, reach)
    to_refill: list[Order] = []
    has_stopped = False
    limit = reach
    while incoming.leaves:
        if stock.short_sale_state is not price_test_before:
            # Rule 4763(b): one of this order's own trades started the test. It binds the next.
            if incoming.side == "short":  # A reserve order that it has hit still makes the bid.
                for resting in to_refill:
                    refill(market, resting)
            limit = allowed_reach(market, incoming, reach)
            clear_barred_orders(market, incoming, limit)
        level = opposite.best
        if opposite_min_qty.best is None and (
            level is None or (level.price - limit) * opposite.sign < 0
        ):
            break
        if opposite_min_qty.best is None and level is not None and level.shown:  # The usual case
            resting = next(iter(level.displayed.values()))
            price = level.price
        elif offer := Liquidity.for_order(incoming, limit).first(incoming.leaves):
            resting, price = offer
        else:
            break
        if needs_minimum_of_each and next_fill_size(resting) < minimum(incoming):
            has_stopped = True
            break
        if resting.attributes is not PLAIN:
            to_refill.append(resting)
            if is_self_match(resting, incoming.attributes.self_match):
                prevent_self_match(market, resting, incoming, price)
                continue
        execute(market, resting, incoming, price)
    for resting in to_refill:  # Our choice: reserves refill once the incoming order is done.
        refill(market, resting)
    return has_stopped


def execute(market: Market, resting: Order, incoming: Order, price: Price) -> None:
    """Make one trade between two orders, from the resting one's oldest displayed shares if any.

    A trade at or below the Trigger Price also triggers the short sale price test.
    """
    match_number = market.next_match()
    # This is `next_fill_size`, inlined for speed.
    shares = resting.remnant or resting.shown or resting.leaves
    if incoming.leaves < shares:
        shares = incoming.leaves
    if resting.shown:
        feed_id = resting.remnant_id if resting.remnant else resting.feed_id
        deduct_shares(resting, shares, 0)
    else:
        feed_id = 0
        deduct_shares(resting, 0, shares)
    resting.executed += shares
    incoming.executed += shares
    incoming.leaves -= shares
    stock = incoming.stock
    stock.tape.record(match_number, market.now, price)
    market.emit(Traded(resting, incoming, shares, price, match_number, feed_id, resting.is_slid))
    if price <= stock.short_sale_trigger:
        trigger_short_sale_test(market, stock)
