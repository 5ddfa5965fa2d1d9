"""Brings orders that were accepted earlier onto the book, with the time priority that they had."""

from ..book import Book
from ..events import Displayed, Repriced
from ..market import Market
from ..orders import Order
from ..stock import Stock
from .admission import make_immediate
from .entry import place
from .pricing import UNPRICED, entry_placement
from .quotes import end_sweep, is_tested_short_sweep
from .repricing import is_repriced_silently
from .resting import park, remove_from_book


def move_to_waiting_book(market: Market, order: Order) -> None:
    """Turn what a cross left of an order into an ordinary order that waits to join the book."""
    remove_from_book(market, order)
    order.cross = None
    park(order, order.stock.on_open.early)


def enter_waiting(market: Market, stock: Stock, book: Book) -> None:
    """Place each order that waits on `book`, oldest first: Rules 4752(c) and 4753(c)(1)."""
    for order in book.orders():
        _enter_waiting_order(market, stock, order)
    for continuous_book in (stock.book, stock.min_qty_book):
        continuous_book.bids.restore_time_order()
        continuous_book.asks.restore_time_order()


def _enter_waiting_order(market: Market, stock: Stock, order: Order) -> None:
    """Price and place one order that waited. It keeps its time priority unless it is repriced."""
    remove_from_book(market, order)
    is_in_force = order.time_in_force != "day" or market.phase == "market"
    is_due = order.cross == "halt" or (order.cross is None and is_in_force)
    if is_due and is_tested_short_sweep(order):
        make_immediate(order)
    end_sweep(order)
    new_id = market.next_id()  # Taken even if unused, or stored days would be renumbered.
    if is_due:
        old_price = order.price
        order.price, order.is_slid = entry_placement(market, order)
        if order.price not in (old_price, UNPRICED) and not is_repriced_silently(order):
            order.id = order.time = new_id
            market.emit(Repriced(order, new_id, order.price))
    for side in stock.sides(not order.is_buy):
        if side.best and order.reaches(side.best.price) and not stock.halt:
            side.restore_time_order()  # The order is about to trade with that side.
    first_event = len(market.events)
    place(market, order)
    if order.resting_in and order.is_on_book:
        order.resting_in.mark_out_of_time_order(order)
    if order.id != new_id:
        for event in market.events[first_event:]:
            if isinstance(event, Displayed) and event.feed_id == order.id:
                event.has_waited = True


def enter_due(market: Market, stock: Stock) -> None:
    """Bring in the orders that waited for a cross, if the stock can now take them.

    Either way, the stock's monitors then run.
    """
    is_stopped = stock.operational_halt or (stock.halt and stock.halt.is_frozen)
    if market.phase != "pre_market" and not is_stopped:
        enter_waiting(market, stock, stock.on_open.early)
    stock.settle()
