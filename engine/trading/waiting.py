"""Orders that were accepted earlier join the book, with the time priority that they had."""

from ..book import Book
from ..events import Displayed, Repriced
from ..market import Market
from ..orders import Order
from ..stock import Stock
from .admission import make_immediate
from .entry import place
from .following import is_told_no_price
from .pricing import UNPRICED, placing
from .quotes import end_sweep, is_tested_short_sweep
from .resting import lift, park


def wait_on(market: Market, order: Order) -> None:
    """Its cross is over, and it is an ordinary order from now on."""
    lift(market, order)
    order.cross = None
    park(order, order.stock.on_open.early)


def enter_waiting(market: Market, stock: Stock, book: Book) -> None:
    """Rules 4752(c) and 4753(c)(1)."""
    for order in book.orders():
        lift(market, order)
        is_active = order.time_in_force != "day" or market.phase == "market"
        is_due = order.cross == "halt" or (order.cross is None and is_active)
        if is_due and is_tested_short_sweep(order):
            make_immediate(order)
        end_sweep(order)
        number = market.next_id()  # Taken even if unused, or stored days would be renumbered.
        if is_due:
            before = order.price
            order.price, order.is_slid = placing(market, order)
            if order.price not in (before, UNPRICED) and not is_told_no_price(order):
                order.id = order.time = number
                market.emit(Repriced(order, number, order.price))
        for side in stock.sides(not order.is_buy):
            if side.best and order.reaches(side.best.price) and not stock.halt:
                side.put_in_order()
        first = len(market.events)
        place(market, order)
        if order.resting_in and order.is_on_book:
            order.resting_in.note_late(order)
        for event in market.events[first:]:
            if isinstance(event, Displayed) and event.feed_id == order.id != number:
                event.has_waited = True
    for each in (stock.book, stock.conditional):
        each.bids.put_in_order()
        each.asks.put_in_order()


def enter_due(market: Market, stock: Stock) -> None:
    """Bring in the orders that waited for a cross, if the stock can now take them."""
    is_stopped = stock.operational_halt or (stock.halt and stock.halt.is_frozen)
    if market.phase != "pre_market" and not is_stopped:
        enter_waiting(market, stock, stock.on_open.early)
    stock.settle()
