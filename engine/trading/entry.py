"""A new order: accepted or rejected, then matched, rested or held for a cross."""

from ..events import Accepted, Rejected
from ..market import Market
from ..orders import Order
from ..prices import MARKET_BUY, MARKET_SELL
from .checks import check
from .matching import match
from .resting import cancel_rest, park, rest


def enter(market: Market, order: Order) -> None:
    if rejection := check(market, order):
        market.emit(Rejected(order, rejection))
        return
    admit(market, order)
    market.emit(Accepted(order, order.id, order.leaves, order.limit))
    place(market, order)


def admit(market: Market, order: Order) -> None:
    """Give a checked order its number, its time and its working price."""
    order.id = order.time = market.next_id()
    order.is_buy = order.side == "buy"
    order.price = order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)


def place(market: Market, order: Order) -> None:
    """Do with an accepted order what the time of day and the stock's state call for."""
    stock = order.stock
    if order.time_in_force == "day" and market.phase != "market" and order.cross is None:
        if market.phase == "pre_market":
            park(order, stock.early)
        else:
            cancel_rest(market, order, "after_close", "a day order came after the close")
    elif stock.halt is None:
        match(market, order)
        if order.leaves and order.time_in_force == "ioc":
            cancel_rest(market, order, "ioc")
        elif order.leaves:
            rest(market, order)
    elif order.cross or order.time_in_force == "ioc":
        park(order, stock.book)  # Rule 4753(a)(5): it is in force at the cross.
    else:
        rest(market, order)
