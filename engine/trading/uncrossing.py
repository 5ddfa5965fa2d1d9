"""Restarts matching on a book that a cross or a halt may have left crossed."""

from ..market import Market
from ..stock import Stock
from .entry import ensure_repricer
from .post_only import price_behind_displayed
from .pricing import allowed_reach, is_barred
from .resting import cancel_remainder, shrink
from .taking import take_up_to, take_while_resting


def uncross(market: Market, stock: Stock) -> None:
    """Trade out a crossed book, by entering the crossing orders again in time order.

    They stay on the feed meanwhile, and keep their time priority.
    """
    book = stock.book
    if not (book.bids.best and book.asks.best and book.is_crossed):
        return
    crossing = [*book.bids.orders(book.asks.best.price), *book.asks.orders(book.bids.best.price)]
    crossing.sort(key=lambda order: order.time)
    shown = {order: (order.shown, order.remnant) for order in crossing}
    for order in crossing:
        book.side(order.is_buy).remove(order)
    for order in crossing:
        side = book.side(order.is_buy)
        leaves = order.leaves
        book.side(not order.is_buy).restore_time_order()
        take_up_to(market, order, allowed_reach(market, order, order.price))
        shares_taken = leaves - order.leaves
        # Put the order back as it was, so that `shrink` tells the feed of the shares taken.
        order.leaves = leaves
        order.shown, order.remnant = shown[order]
        side.add(order)
        side.mark_out_of_time_order(order)
        if shares_taken:
            shrink(market, order, shares_taken)
        if order.leaves and is_barred(market, order):
            ensure_repricer(market, stock).move([order])
        is_post_only = order.leaves and order.attributes.post_only
        if is_post_only and price_behind_displayed(market, order, order.price):
            cancel_remainder(
                market, order, "system", "it is post-only, and locks a displayed order"
            )
    book.bids.restore_time_order()
    book.asks.restore_time_order()


def resume_matching(market: Market, stock: Stock) -> None:
    """After a cross, let the orders that could take no part in it trade if they now can.

    An order with a minimum has been posted by now, so a single order must meet it: Rule 4703(e).
    """
    if stock.is_trading:
        if stock.book.is_crossed:
            stock.settle()  # The bands must be back before anything trades.
        uncross(market, stock)
    stock.settle()
    if stock.min_qty_book and stock.is_trading:
        for order in stock.min_qty_book.orders():
            if order.leaves:
                take_while_resting(market, order, order.price)
        stock.settle()
