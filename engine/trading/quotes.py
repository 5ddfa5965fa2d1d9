"""The national quote: the better of our own round lots and the other markets'."""

from msgspec.structs import replace

from ..market import Market
from ..orders import Order
from ..prices import Price, tick_above, tick_behind, tick_ceiling, tick_floor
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
    """Unlike the rule's, it leaves out pegs, since two could chase each other for ever."""
    return national_quote(stock, with_pegs=False)


def is_crossed(stock: Stock) -> bool:
    """Whether the bid that pegs follow is above the offer. It takes an away quote to cross them."""
    bid, ask = stock.away_quote
    if bid and ask and bid > ask:
        return True
    may_cross_bid = bid and stock.book.asks.has_orders(bid - 1)
    if not (may_cross_bid or (ask and stock.book.bids.has_orders(ask + 1))):
        return False
    bid, ask = peg_quote(stock)
    return bool(bid and ask and bid > ask)


def midpoint(quote: Quote, is_buy: bool) -> Price | None:
    bid, ask = quote
    return (bid + ask + (not is_buy)) // 2 if bid and ask and bid <= ask else None


def bid_under_price_test(stock: Stock) -> Price:
    """The national best bid, if the short sale price test is on and there is one. Otherwise 0."""
    if stock.short_sale_state == "none":
        return 0
    return national_quote(stock).bid or 0


def permitted_price(stock: Stock) -> Price:
    """Rule 4763(e): under the price test, a tick above the national best bid. Otherwise 0."""
    return tick_above(bid) if (bid := bid_under_price_test(stock)) else 0


def is_shown_at_bid(order: Order) -> bool:
    """Whether a sell order that is displayed now locks or crosses the national best bid."""
    stock = order.stock
    if stock.halt is None and stock.protected is None:  # Our own bids are below it.
        return False
    return order.shown_at <= (national_quote(stock).bid or 0)


def must_stay_above_bid(order: Order) -> bool:
    """Rule 4763(f): the price test spares a resting short sale that was displayed above the bid."""
    is_spared = order.shown == order.leaves and not (order.is_slid or order.was_shown_at_bid)
    return order.side == "short" and not is_spared


def protected_price(market: Market, order: Order) -> Price | None:
    """The away price that the order may not trade through: Rules 4702(b)(1) to (4), 4703(j)."""
    stock = order.stock
    if stock.protected is None or market.phase != "market" or stock.halt:
        return None
    return None if order.attributes.intermarket_sweep else stock.protected.facing(order.is_buy)


def is_tested_short_sweep(order: Order) -> bool:
    """Rule 4763(e)(1): under the price test, a short sale's sweep order is handled as an IOC."""
    is_tested = order.stock.short_sale_state != "none"
    return is_tested and order.side == "short" and order.attributes.intermarket_sweep


def end_sweep(order: Order) -> None:
    """Make it an ordinary order. Its sender cleared the other markets once, when it was sent."""
    if order.attributes.intermarket_sweep:
        order.attributes = replace(order.attributes, intermarket_sweep=False)


def note_sweep(market: Market, order: Order) -> None:
    """Rule 4703(j): a sweep order that is displayed opens its price to other orders."""
    end_sweep(order)
    if market.phase != "market" or order.stock.halt:  # No quote is protected, so none was swept.
        return
    away = order.stock.protected
    if away and order.shown and (price := away.facing(order.is_buy)) and order.reaches(price):
        beyond = tick_behind(order.price, not order.is_buy)
        order.stock.protected = Quote(away.bid, beyond) if order.is_buy else Quote(beyond, away.ask)


def set_away_quote(stock: Stock, quote: Quote) -> None:
    bid, ask = stock.away_quote = quote
    # An order can be shown only at a tick, so that is where protection begins.
    on_ticks = Quote(bid and tick_ceiling(bid), ask and tick_floor(ask))
    stock.protected = on_ticks if bid or ask else None
