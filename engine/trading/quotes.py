"""The national quote: the better of our own round lots and the other markets'."""

from ..market import Market
from ..orders import Order
from ..prices import Price, tick_above, tick_behind
from ..stock import Quote, Stock


def national_quote(stock: Stock, with_pegs: bool = True) -> Quote:
    """Our choice: while a stock is stopped, its last one stands."""
    if stock.halt:
        return stock.halt.last_quote
    lot, away = stock.listing.lot, stock.away_quote
    bids = filter(None, (stock.book.bids.quote(lot, with_pegs), away.bid))
    asks = filter(None, (stock.book.asks.quote(lot, with_pegs), away.ask))
    return Quote(max(bids, default=None), min(asks, default=None))


def peg_quote(stock: Stock) -> Quote:
    """Our choice: pegs never follow each other."""
    return national_quote(stock, with_pegs=False)


def midpoint(quote: Quote, is_buy: bool) -> Price | None:
    bid, ask = quote
    return (bid + ask + (not is_buy)) // 2 if bid and ask and bid <= ask else None


def permitted_price(stock: Stock) -> Price:
    """Rule 4763(e): under the price test, a tick above the national best bid. Otherwise 0."""
    if stock.short_sale_state == "none":
        return 0
    return tick_above(bid) if (bid := national_quote(stock).bid) else 0


def protected_price(market: Market, order: Order) -> Price | None:
    """The away price that the order may not trade through: Rules 4702(b)(1) to (4), 4703(j)."""
    stock = order.stock
    if stock.protected is None or market.phase != "market" or stock.halt:
        return None
    return None if order.attributes.intermarket_sweep else stock.protected.facing(order.is_buy)


def note_sweep(order: Order) -> None:
    """Rule 4703(j): a sweep order that is displayed opens its price to other orders."""
    away = order.stock.protected
    if away and (price := away.facing(order.is_buy)) and order.reaches(price):
        beyond = tick_behind(order.price, not order.is_buy)
        order.stock.protected = Quote(away.bid, beyond) if order.is_buy else Quote(beyond, away.ask)
