"""Works out the price at which an order enters the book, where that is not simply its limit.

An order's reach is the most aggressive price at which it may trade. Its placement is where it
rests.
"""

from typing import NamedTuple

from ..events import Repriced
from ..market import Market
from ..orders import Display, Order, Peg, Side, TradingDesk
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
from ..stock import BidAsk, Stock
from .minimums import price_behind_small_orders
from .post_only import price_behind_displayed
from .quotes import bid_under_price_test, midpoint, peg_quote, protected_price

UNPRICED: Price = -1  # The price of an order that has none, such as a peg with nothing to follow
FAR = 2**40  # Beyond any price, and any price plus an offset
NOBODY = TradingDesk("nobody")  # Owns the probe orders.


class Placement(NamedTuple):
    """Where an order rests. A slid order ranks at `price`, but is displayed a tick behind it."""

    price: Price
    is_slid: bool = False


def limit_price(order: Order) -> Price:
    """Return the order's limit, or for a market order a price beyond every limit."""
    return order.limit or (MARKET_BUY if order.is_buy else MARKET_SELL)


def least_aggressive(order: Order, *prices: Price) -> Price:
    """Return the least aggressive of the prices, for the order's side."""
    return min(prices) if order.is_buy else max(prices)


def signed(price: int, is_buy: bool) -> int:
    """Negate a seller's price, so that higher is more aggressive. Doing it again undoes it."""
    return price if is_buy else -price


def probe_order(stock: Stock, side: Side, display: Display = "hidden") -> Order:
    """Return a market order that is never entered, to ask how far any order like it may go."""
    return Order(NOBODY, 0, stock, side, 1, None, display=display)


def own_price(order: Order, quote: BidAsk | None = None) -> Price:
    """Return the order's limit or pegged price, kept inside the bands, or UNPRICED."""
    attrs = order.attributes
    price = limit_price(order)
    if attrs.peg:
        pegged = peg_price(order, attrs.peg, attrs.peg_offset, quote or peg_quote(order.stock))
        if pegged is None:
            return UNPRICED
        price = least_aggressive(order, price, pegged)
        if not LOWEST_PRICE <= price <= HIGHEST_PRICE:
            return UNPRICED
    return inside_bands(order, price)


def inside_bands(order: Order, price: Price) -> Price:
    """Cap a buy at the upper LULD band, or a sale at the lower: Rule 4120(b)(1)(C)(ii)e."""
    bands = order.stock.bands
    if not bands:
        return price
    return least_aggressive(order, price, bands.upper if order.is_buy else bands.lower)


def allowed_reach(market: Market, order: Order, price: Price) -> Price:
    """Return how far towards `price` the bands, price test and away quote let the order trade."""
    price = inside_bands(order, price)
    if order.side == "short":
        bid = bid_under_price_test(order.stock)
        if bid and price <= bid:  # A midpoint price that is above the bid is left alone.
            price = tick_above(bid)
    return protected_reach(market, order, price)


def is_barred(market: Market, order: Order) -> bool:
    """Whether the bands, the price test or the away quote forbid a trade at the order's price."""
    return allowed_reach(market, order, order.price) != order.price


def protected_reach(market: Market, order: Order, price: Price) -> Price:
    """Return how far towards `price` the away quote lets the order trade."""
    away = protected_price(market, order)
    return least_aggressive(order, price, away) if away else price


def allowed_placement(market: Market, order: Order, price: Price) -> Placement:
    """Return the nearest placement to `price` that the order is allowed.

    An order is never displayed at the away quote.
    """
    price = allowed_reach(market, order, price)
    if price != protected_price(market, order) or not order.is_displayable:
        return Placement(price)
    if order.display == "attributed":  # Rule 4702(b)(2): Price to Display
        return Placement(tick_behind(price, order.is_buy))
    return Placement(price, is_slid=True)  # Rule 4702(b)(1): Price to Comply


def entry_placement(market: Market, order: Order, quote: BidAsk | None = None) -> Placement:
    """Return where the order enters the book. `quote` is the one that pegs follow, if at hand."""
    price = own_price(order, quote)
    return Placement(UNPRICED) if price == UNPRICED else entry_placement_at(market, order, price)


def entry_placement_at(market: Market, order: Order, price: Price) -> Placement:
    """Return where the order enters the book if it asks for that price, which may be UNPRICED."""
    if order.stock.halt or order.time_in_force == "ioc":
        price = allowed_reach(market, order, price)
        is_slid = False
    else:
        price, is_slid = allowed_placement(market, order, price)
        if order.attributes.post_only:
            behind = price_behind_displayed(market, order, price)
        else:
            behind = price_behind_small_orders(order, price)
        if behind is not None:
            price = behind
            is_slid = False
    shown_at = tick_behind(price, order.is_buy) if is_slid else price
    is_market = order.limit is None and not order.attributes.peg
    is_valid = is_market or LOWEST_PRICE <= shown_at <= HIGHEST_PRICE
    return Placement(price, is_slid) if is_valid else Placement(UNPRICED)


def renumber_at_new_price(market: Market, order: Order) -> None:
    """Give a repriced order a new number and time priority, and report its price if it has one."""
    order.id = order.time = market.next_id()
    if order.price != UNPRICED:
        market.emit(Repriced(order, order.id, order.price))


def followed_price(
    stock: Stock, peg: Peg, is_buy: bool, is_displayed: bool, quote: BidAsk
) -> Price | None:
    """Return the price that a peg follows, before any offset, or None: Rule 4703(d)."""
    if peg == "midpoint" or peg == "fixed_midpoint":
        return midpoint(quote, is_buy)
    if peg == "market":
        return quote.facing(is_buy)
    # A primary peg follows its own side of the quote, and a displayed one that of the other
    # markets. Our choice: it follows ours if they have no quote.
    if is_displayed and (away := stock.away_quote.facing(not is_buy)):
        return away
    return quote.facing(not is_buy)


def peg_price(order: Order, peg: Peg, offset: Price, quote: BidAsk) -> Price | None:
    """Return the price that `peg` and `offset` give the order, or None with nothing to follow."""
    is_displayed = peg == order.attributes.peg and order.is_displayable
    followed = followed_price(order.stock, peg, order.is_buy, is_displayed, quote)
    if followed is None or peg == "midpoint" or peg == "fixed_midpoint":
        return followed
    return offset_from(followed, offset, order.is_buy)


def offset_from(followed: Price, offset: Price, is_buy: bool) -> Price:
    """Add a peg's offset to the followed price, and round to the less aggressive tick."""
    return tick_floor(followed + offset) if is_buy else tick_ceiling(followed + offset)
