"""The price at which an order enters the book, where that is not simply its limit."""

from typing import NamedTuple

from ..market import Market
from ..orders import Desk, Display, Order, Peg, Side
from ..prices import (
    HIGHEST_PRICE,
    LOWEST_PRICE,
    MARKET_BUY,
    MARKET_SELL,
    Price,
    tick_above,
    tick_behind,
    tick_ceiling,
    tick_floor,
)
from ..stock import Quote, Stock
from .minimums import price_behind_small_orders
from .post_only import price_behind_displayed
from .quotes import bid_under_price_test, midpoint, peg_quote, protected_price

UNPRICED: Price = -1  # As for a peg with nothing to follow
FAR = 2**40  # Beyond any price, and any price plus an offset
NOBODY = Desk("nobody")


class Placing(NamedTuple):
    price: Price
    is_slid: bool = False


def limit_price(order: Order) -> Price:
    return order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)


def passive(order: Order, *prices: Price) -> Price:
    return min(prices) if order.is_buy else max(prices)


def signed(price: int, is_buy: bool) -> int:
    """Negate a seller's price, so that higher is more aggressive. Doing it again undoes it."""
    return price if is_buy else -price


def market_order(stock: Stock, side: Side, display: Display = "hidden") -> Order:
    """An order that is never entered. It serves to ask how far any order like it may go."""
    return Order(NOBODY, 0, stock, side, 1, None, display=display)


def own_price(order: Order, quote: Quote | None = None) -> Price:
    """Its limit or its peg's price, inside the bands."""
    stock, asked, price = order.stock, order.attributes, limit_price(order)
    if asked.peg:
        pegged = peg_price(order, asked.peg, asked.peg_offset, quote or peg_quote(stock))
        if pegged is None:
            return UNPRICED
        price = passive(order, price, pegged)
        if not LOWEST_PRICE <= price <= HIGHEST_PRICE:
            return UNPRICED
    return inside_bands(order, price)


def inside_bands(order: Order, price: Price) -> Price:
    """Rule 4120(b)(1)(C)(ii)e."""
    bands = order.stock.bands
    return passive(order, price, bands.upper if order.is_buy else bands.lower) if bands else price


def lawful_reach(market: Market, order: Order, price: Price) -> Price:
    """As far towards `price` as the bands, the price test and the away quote let it trade."""
    price = inside_bands(order, price)
    if order.side == "short" and (bid := bid_under_price_test(order.stock)) and price <= bid:
        price = tick_above(bid)  # A midpoint that is above the bid stands.
    return protected_reach(market, order, price)


def is_barred(market: Market, order: Order) -> bool:
    """Whether the bands, the price test or the away quote forbid a trade at the order's price."""
    return lawful_reach(market, order, order.price) != order.price


def protected_reach(market: Market, order: Order, price: Price) -> Price:
    """As far towards `price` as the away quote lets it trade."""
    away = protected_price(market, order)
    return passive(order, price, away) if away else price


def lawful_placing(market: Market, order: Order, price: Price) -> Placing:
    """As near to `price` as the order may rest. It is never displayed at the away quote."""
    price = lawful_reach(market, order, price)
    if price != protected_price(market, order) or not order.is_displayable:
        return Placing(price)
    if order.display == "attributed":  # Rule 4702(b)(2): Price to Display
        return Placing(tick_behind(price, order.is_buy))
    return Placing(price, is_slid=True)  # Rule 4702(b)(1): Price to Comply


def placing(market: Market, order: Order, quote: Quote | None = None) -> Placing:
    """Where the order enters the book. `quote` is the one that pegs follow, if it is at hand."""
    price = own_price(order, quote)
    return Placing(UNPRICED) if price == UNPRICED else placing_at(market, order, price)


def placing_at(market: Market, order: Order, price: Price) -> Placing:
    """Where the order enters the book if it asks for that price."""
    if order.stock.halt or order.time_in_force == "ioc":
        price, is_slid = lawful_reach(market, order, price), False
    else:
        price, is_slid = lawful_placing(market, order, price)
        if order.attributes.post_only:
            behind = price_behind_displayed(market, order, price)
        else:
            behind = price_behind_small_orders(order, price)
        if behind is not None:
            price, is_slid = behind, False
    shown_at = tick_behind(price, order.is_buy) if is_slid else price
    is_market = order.limit is None and not order.attributes.peg
    is_valid = is_market or LOWEST_PRICE <= shown_at <= HIGHEST_PRICE
    return Placing(price, is_slid) if is_valid else Placing(UNPRICED)


def followed_price(
    stock: Stock, peg: Peg, is_buy: bool, is_displayed: bool, quote: Quote
) -> Price | None:
    """Rule 4703(d)."""
    if peg == "midpoint" or peg == "fixed_midpoint":
        return midpoint(quote, is_buy)
    faces_as_buy = is_buy == (peg == "market")
    # A displayed primary peg follows the other markets. Our choice: ours, if they have no quote.
    away = stock.away_quote.facing(faces_as_buy) if is_displayed and peg == "primary" else None
    return away or quote.facing(faces_as_buy)


def peg_price(order: Order, peg: Peg, offset: Price, quote: Quote) -> Price | None:
    is_displayed = peg == order.attributes.peg and order.is_displayable
    followed = followed_price(order.stock, peg, order.is_buy, is_displayed, quote)
    if followed is None or peg == "midpoint" or peg == "fixed_midpoint":
        return followed
    return offset_from(followed, offset, order.is_buy)


def offset_from(followed: Price, offset: Price, is_buy: bool) -> Price:
    return tick_floor(followed + offset) if is_buy else tick_ceiling(followed + offset)
