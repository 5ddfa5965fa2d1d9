"""Minimum quantity: Rule 4703(e). Such orders rest hidden, apart from the book and its crosses."""

from ..orders import Order
from ..prices import Price, tick_behind
from .self_match import is_self_match


def minimum(order: Order) -> int:
    return min(order.attributes.min_quantity, order.leaves)


def can_meet_minimum(incoming: Order, reach: Price) -> bool:
    """On entry, several orders may make up the minimum between them."""
    wanted = minimum(incoming)
    for resting in incoming.stock.book.side(not incoming.is_buy).orders(reach):
        if is_self_match(resting, incoming):
            break
        wanted -= resting.leaves
        if wanted <= 0:
            return True
    found = best_conditional(incoming, reach)
    if found is None or is_self_match(found[0], incoming):
        return False
    return (
        minimum(found[0]) <= incoming.leaves - (minimum(incoming) - wanted)
        and found[0].leaves >= wanted
    )


def price_behind_small_orders(order: Order, price: Price) -> Price | None:
    """One that wants its minimum from each order rests behind them if all are too small."""
    if not (order.attributes.min_quantity and order.desk.wants_minimum_of_each):
        return None
    side = order.stock.book.side(not order.is_buy)
    if side.best is None or (side.best.price - price) * side.sign < 0:
        return None
    if any(resting.leaves >= minimum(order) for resting in side.orders(price)):
        return None
    return tick_behind(side.best.price, order.is_buy)


def best_conditional(incoming: Order, reach: Price) -> tuple[Order, Price] | None:
    """The first resting order whose minimum the incoming one meets alone, and their price.

    Such an order may rest through the other side's best price, but never trades through it.
    """
    stock = incoming.stock
    rival = stock.book.side(incoming.is_buy).best
    passive = max if incoming.is_buy else min
    for resting in stock.conditional.side(not incoming.is_buy).orders(reach):
        price = passive(resting.price, rival.price) if rival else resting.price
        is_allowed = price <= reach if incoming.is_buy else price >= reach
        if is_allowed and minimum(resting) <= incoming.leaves:
            return resting, price
    return None
