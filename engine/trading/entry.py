"""A new order: accepted or rejected, then matched, rested or held for a cross."""

from ..book import Book
from ..events import Accepted, Rejected, Repriced
from ..market import Market
from ..orders import Order
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..stock import Stock
from .checks import check
from .matching import match
from .protections import permitted_price
from .resting import cancel_rest, lift, park, rest


def enter(market: Market, order: Order) -> None:
    if rejection := check(market, order):
        market.emit(Rejected(order, rejection))
        return
    price = admit(market, order)
    market.emit(Accepted(order, order.id, order.leaves, price))
    place(market, order)
    if order.stock.followers:
        order.stock.settle()


def admit(market: Market, order: Order) -> Price | None:
    """Give a checked order its number, time and working price. Returns the price to report."""
    order.id = order.time = market.next_id()
    order.is_buy = order.side == "buy"
    order.price = order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)
    if (order.stock.bands or order.side == "short") and _trades_now(market, order):
        order.price = permitted_price(order, order.price)
        return order.limit and order.price
    return order.limit


def _trades_now(market: Market, order: Order) -> bool:
    in_force = order.time_in_force != "day" or market.phase == "market"
    return in_force and order.cross is None and order.stock.halt is None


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
    elif (held := stock.halt.holding_book()) is not None:
        park(order, held)
    elif order.cross or order.time_in_force == "ioc":
        park(order, stock.book)  # Rule 4753(a)(5): it is in force at the cross.
    else:
        rest(market, order)


def enter_waiting(market: Market, book: Book) -> None:
    """Bring in orders that were accepted earlier, oldest first. They keep their numbers."""
    for order in book.orders():
        lift(market, order)
        order.time = market.next_id()
        if (
            _trades_now(market, order)
            and (price := permitted_price(order, order.price)) != order.price
        ):
            order.id, order.price = order.time, price
            market.emit(Repriced(order, order.id, price))
        place(market, order)


def enter_due(market: Market, stock: Stock) -> None:
    """Bring in the day orders that waited for the open, if the stock can now take them."""
    if market.phase == "market" and not stock.operational_halt:
        enter_waiting(market, stock.early)
    stock.settle()
