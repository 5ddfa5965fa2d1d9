"""What a new quote of the other markets does to the orders here."""

from ..market import Market
from ..prices import tick_ceiling, tick_floor
from ..stock import Quote, Stock
from .resting import cancel_rest


def set_away_quote(market: Market, stock: Stock, quote: Quote) -> None:
    """Rule 4702(b)(3)(B): a hidden order that it crosses is cancelled. A displayed one stays."""
    bid, ask = stock.away_quote = quote
    # An order can be shown only at a tick, so that is where protection begins.
    on_ticks = Quote(bid and tick_ceiling(bid), ask and tick_floor(ask))
    stock.protected = on_ticks if bid or ask else None
    stock.settle()  # Pegs and short sales move out of the way first.
    if market.phase != "market" or not stock.is_trading:
        return
    for book in (stock.book, stock.conditional):
        crossing = [
            *(book.bids.orders(ask + 1) if ask else ()),
            *(book.asks.orders(bid - 1) if bid else ()),
        ]
        for order in crossing:
            if not order.shown and order.attributes.peg != "fixed_midpoint":
                cancel_rest(market, order, "regulatory", "it is hidden, and crosses the away quote")
    stock.settle()
