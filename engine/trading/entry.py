"""A new order: accepted or rejected, then matched, rested or held for a cross."""

from ..book import Book
from ..events import Accepted, Rejected, Repriced
from ..market import Market
from ..orders import PLAIN, Order
from ..prices import MARKET_BUY, MARKET_SELL, Price
from ..schedule import Script
from ..stock import Stock
from . import pegs
from .checks import check
from .cutoffs import admit_on_cross
from .matching import match
from .minimums import can_meet_minimum
from .pricing import working_price
from .resting import cancel_rest, lift, park, rest

UNPRICED: Price = -1
NO_PRICE = "there is no valid price at which it could rest"


def enter(market: Market, order: Order) -> None:
    if rejection := check(market, order):
        market.emit(Rejected(order, rejection))
        return
    price = admit(market, order)
    market.emit(Accepted(order, order.id, order.leaves, price))
    place(market, order)
    if order.attributes is not PLAIN:
        track(market, order)
    if order.stock.followers:
        order.stock.settle()


def admit(market: Market, order: Order) -> Price | None:
    """Give a checked order its number, time and working price. Returns the price to report."""
    order.id = order.time = market.next_id()
    order.price = order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)
    if order.attributes is PLAIN and not (
        order.cross or order.stock.bands or order.side == "short"
    ):
        return order.limit
    if not order.is_displayable:
        order.display = "hidden"
    if order.cross == "open" or order.cross == "close":
        admit_on_cross(market, order)
    elif _trades_now(market, order):
        price = working_price(order)
        if price is None:
            order.price = UNPRICED
            return order.limit
        order.price = price
    return order.price if order.limit or order.attributes.peg else None


def _trades_now(market: Market, order: Order) -> bool:
    in_force = order.time_in_force != "day" or market.phase == "market"
    return in_force and order.cross is None and order.stock.halt is None


def place(market: Market, order: Order) -> None:
    """Do with an accepted order what the time of day and the stock's state call for."""
    stock = order.stock
    if order.cross and order.cross != "halt":
        _hold_for_cross(order)
    elif order.time_in_force == "day" and market.phase != "market" and order.cross is None:
        _hold_for_market_hours(market, order)
    elif stock.halt is None:
        if order.price == UNPRICED:
            cancel_rest(market, order, "system", NO_PRICE)
        elif order.attributes is PLAIN or _may_take(order):
            match(market, order)
        if order.leaves and order.time_in_force == "ioc":
            cancel_rest(market, order, "ioc")
        elif order.leaves:
            rest(market, order)
    elif (held := stock.halt.holding_book()) is not None:
        park(order, held)
    elif order.time_in_force == "ioc" and order.attributes.min_quantity:
        cancel_rest(market, order, "ioc", "a minimum quantity order takes no part in a cross")
    elif order.cross or order.time_in_force == "ioc":
        park(order, stock.book)  # Rule 4753(a)(5): it is in force at the cross.
    else:
        rest(market, order)


def _may_take(order: Order) -> bool:
    if order.attributes.post_only:
        return False
    return not order.attributes.min_quantity or can_meet_minimum(order)


def _hold_for_cross(order: Order) -> None:
    if order.cross == "extended_close":
        order.price = order.stock.on_close.extended_price or 0
        park(order, order.stock.on_close.extended)
    else:
        waiting = order.stock.cross_book(order.cross)
        park(order, waiting.imbalance_only if order.attributes.imbalance_only else waiting.firm)


def _hold_for_market_hours(market: Market, order: Order) -> None:
    if market.phase != "pre_market":
        cancel_rest(market, order, "after_close", "a day order came after the close")
    elif market.now < market.rules.cutoffs("open").orders and not order.attributes.min_quantity:
        park(order, order.stock.on_open.firm)  # Rule 4752(a)(7): an Early Market Hours order
    else:
        park(order, order.stock.on_open.early)


def track(market: Market, order: Order) -> None:
    """Start whatever will later move or end a placed order."""
    if order.leaves and order.attributes.peg:
        pegs.watch(market, order, place)
    if order.leaves and order.attributes.lifetime:
        market.schedule.start(_expire(market, order))


def _expire(market: Market, order: Order) -> Script:
    yield market.now + order.attributes.lifetime
    if order.leaves:
        cancel_rest(market, order, "expired")
        order.stock.settle()


def enter_waiting(market: Market, book: Book) -> None:
    """Bring in orders that were accepted earlier, oldest first. They keep their numbers."""
    for order in book.orders():
        lift(market, order)
        order.time = market.next_id()
        if _trades_now(market, order) and (price := working_price(order)) != order.price:
            order.price = price or UNPRICED
            if price:
                order.id = order.time
                market.emit(Repriced(order, order.id, price))
        place(market, order)


def enter_due(market: Market, stock: Stock) -> None:
    """Bring in the day orders that waited for the open, if the stock can now take them."""
    is_stopped = stock.operational_halt or (stock.halt and stock.halt.is_frozen)
    if market.phase == "market" and not is_stopped:
        enter_waiting(market, stock.on_open.early)
    stock.settle()
