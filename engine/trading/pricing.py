"""The price at which an order enters continuous trading, where that is not simply its limit."""

from ..book import BookSide
from ..orders import Order
from ..prices import (
    HIGHEST_PRICE,
    LOWEST_PRICE,
    MARKET_BUY,
    MARKET_SELL,
    Price,
    tick_above,
    tick_below,
    tick_ceiling,
    tick_floor,
)
from ..stock import Stock


def limit_price(order: Order) -> Price:
    return order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)


def working_price(order: Order) -> Price | None:
    """None if there is no such price, as for a peg with nothing to follow."""
    stock, attributes, price = order.stock, order.attributes, limit_price(order)
    passive = min if order.is_buy else max
    if attributes.peg:  # Rule 4703(d)
        pegged = peg_price(order)
        if pegged is None:
            return None
        price = passive(price, pegged)
    if attributes.post_only and (best := stock.book.side(not order.is_buy).best):  # Rule 4702(b)(4)
        price = passive(price, tick_below(best.price) if order.is_buy else tick_above(best.price))
    if bands := stock.bands:  # Rule 4120(a)(12)(E)
        price = passive(price, bands.upper if order.is_buy else bands.lower)
    if order.side == "short":
        price = max(price, short_sale_floor(stock))
    is_sweep = order.limit is None and not attributes.peg
    return price if is_sweep or LOWEST_PRICE <= price <= HIGHEST_PRICE else None


def short_sale_floor(stock: Stock) -> Price:
    """Rule 4763(e): under the price test, a tick above the best bid."""
    if stock.short_sale_state == "none":
        return 0
    return tick_above(max(stock.book.bids.quote() or 0, stock.away_quote[0] or 0))


def peg_price(order: Order) -> Price | None:
    bid, ask = peg_quote(order.stock)
    if order.attributes.peg == "midpoint":
        if not bid or not ask or bid > ask:
            return None
        return (bid + ask + (not order.is_buy)) // 2
    followed = bid if order.is_buy == (order.attributes.peg == "primary") else ask
    if followed is None:
        return None
    price = followed + order.attributes.peg_offset
    return tick_floor(price) if order.is_buy else tick_ceiling(price)


def peg_quote(stock: Stock) -> tuple[Price | None, Price | None]:
    """The better of our own quote and the away one. Pegs never follow each other."""
    away_bid, away_ask = stock.away_quote
    bids = filter(None, (_best_unpegged(stock.book.bids), away_bid))
    asks = filter(None, (_best_unpegged(stock.book.asks), away_ask))
    return max(bids, default=None), min(asks, default=None)


def _best_unpegged(side: BookSide) -> Price | None:
    for level in side.levels():
        if any(order.attributes.peg is None for order in level.displayed):
            return level.price
    return None
