"""Reprices or cancels resting orders that the quote has passed, and that may no longer trade.

Such an order is called barred. The away quote or the short sale price test bars it.
"""

from collections.abc import Callable, Iterable

from ..book import BookSide
from ..events import Filled
from ..market import Market
from ..orders import Order
from ..pieces import PieceEntries, end_of_queue, orders_through, pieces_where
from ..prices import Price
from ..stock import BidAsk, Stock
from .liquidity import unrestricted_price
from .movable import update_held_at
from .pricing import UNPRICED, entry_placement_at, renumber_at_new_price
from .quotes import bid_under_price_test, is_crossed, must_stay_above_bid
from .reserve import refill
from .resting import cancel_remainder, join_into_replace, remove_unpublished, rest

# The kinds of order that a book side is indexed for
SHORT_SALES = pieces_where(must_stay_above_bid)
FIXED_MIDPOINTS = pieces_where(lambda order: order.attributes.peg == "fixed_midpoint")
HIDDEN_UNPEGGED = pieces_where(lambda order: not (order.shown or order.attributes.peg))
DISPLAYED_OR_PEGGED = pieces_where(lambda order: bool(order.shown or order.attributes.peg))


def _orders_of_kind(
    side: BookSide, kind: Callable[[Order], PieceEntries], through: Price
) -> list[Order]:
    """Return the orders of one kind that rest at `through` or a better price, in priority."""
    if not side.has_orders(through):
        return []
    return orders_through(side.index(kind), end_of_queue(through, side))


def barred_short_sales(stock: Stock) -> list[Order]:
    """Return the resting short sales that the price test bars, at or below the national bid.

    Only one that was displayed above the bid may stay there: Rule 4763(e) and (f).
    """
    if not (bid := bid_under_price_test(stock)):
        return []
    offers = stock.sides(is_buy=False)
    return [order for side in offers for order in _orders_of_kind(side, SHORT_SALES, bid)]


def cancel_barred_fixed_midpoint(market: Market, order: Order) -> None:
    """Cancel a fixed midpoint order that may no longer trade at its price.

    Another order would be repriced, but a fixed midpoint price never changes.
    """
    why = "its fixed midpoint price is one at which it may no longer trade"
    cancel_remainder(market, order, "regulatory", why)


class AwayQuoteMonitor:
    """Cancels the hidden orders that the away quote crosses: Rule 4702(b)(3)(B).

    A displayed order stays. A peg moves instead, as does a short sale under the price test.
    """

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market = market
        self.stock = stock
        self._checked_quote: BidAsk | None = None  # The away quote at the last check

    def __call__(self) -> None:
        """Cancel the hidden orders that the away quote crosses, if that quote has changed."""
        market = self.market
        stock = self.stock
        away = stock.away_quote if market.phase == "market" and stock.is_trading else None
        if away == self._checked_quote:
            return
        self._checked_quote = away
        if away is None:
            return
        is_price_test_on = stock.short_sale_state != "none"
        why = "it is hidden, and crosses the away quote"
        for book in (stock.book, stock.min_qty_book):
            bids = _orders_of_kind(book.bids, HIDDEN_UNPEGGED, away.ask + 1) if away.ask else []
            asks = _orders_of_kind(book.asks, HIDDEN_UNPEGGED, away.bid - 1) if away.bid else []
            for order in bids + asks:
                if not (is_price_test_on and order.side == "short"):
                    cancel_remainder(market, order, "regulatory", why)


def watch_away_quote(market: Market, stock: Stock) -> None:
    """Give the stock a new `AwayQuoteMonitor`, which checks even an unchanged away quote.

    It runs first, so that no other monitor can trade with an order that it cancels.
    """
    others = [monitor for monitor in stock.monitors if not isinstance(monitor, AwayQuoteMonitor)]
    stock.monitors[:] = AwayQuoteMonitor(market, stock), *others


def clear_barred_orders(market: Market, taker: Order, reach: Price) -> None:
    """Reprice or cancel the resting orders that the taker might meet at a forbidden price.

    A buyer that reaches any offer reprices every barred short sale, even those beyond its reach.
    """
    stock = taker.stock
    if stock.protected_quote:
        _cancel_fixed_midpoints_if_market_crossed(market, taker, reach)
    if taker.is_buy and any(side.has_orders(reach) for side in stock.sides(is_buy=False)):
        for order in barred_short_sales(stock):  # The bid may have risen since the stock settled.
            _reprice(market, order)
    if (
        stock.protected_quote
        and market.phase == "market"
        and not taker.attributes.intermarket_sweep
    ):
        _reprice_beyond_away_quote(market, taker, reach, stock.protected_quote)


def _cancel_fixed_midpoints_if_market_crossed(market: Market, taker: Order, reach: Price) -> None:
    """Cancel the fixed midpoint orders that the taker reaches, if the market is crossed.

    Rule 4703(d).
    """
    if not is_crossed(taker.stock):
        return
    through = reach if taker.resting_in else unrestricted_price(taker, reach)
    for side in taker.stock.sides(not taker.is_buy):
        for order in _orders_of_kind(side, FIXED_MIDPOINTS, through):
            cancel_remainder(market, order, "system", "it was met while the quote is crossed")


def _reprice_beyond_away_quote(market: Market, taker: Order, reach: Price, away: BidAsk) -> None:
    """Reprice the bids above the away offer, or offers below the away bid, that the taker reaches.

    Rule 4702(b)(1) leaves a displayed order alone when the away quote passes it, and also forbids a
    trade through that quote. Our choice: the order is repriced when another comes to meet it.
    """
    if taker.is_buy and away.bid:
        through = min(reach, away.bid - 1)
    elif not taker.is_buy and away.ask:
        through = max(reach, away.ask + 1)
    else:
        return
    for side in taker.stock.sides(not taker.is_buy):
        # Any other order out there is a hidden sweep order, whose sender cleared this very quote.
        for order in _orders_of_kind(side, DISPLAYED_OR_PEGGED, through):
            _reprice(market, order)


def refill_after_cross(market: Market, fills: Iterable[Filled]) -> None:
    """Refill each reserve order that a cross has left with less than a round lot showing.

    Under the price test, a short reserve order at or below the bid is repriced instead, even if no
    refill is due: Rule 4763(b).
    """
    for fill in fills:
        order = fill.order
        is_short_reserve = order.attributes.max_floor and must_stay_above_bid(order)
        if (
            is_short_reserve
            and order.is_on_book
            and order.price <= bid_under_price_test(order.stock)
        ):
            _reprice(market, order)
        else:
            refill(market, order)


def _reprice(market: Market, order: Order) -> None:
    """Move a resting order back to the nearest price that is allowed, without matching it there.

    A fixed midpoint order is cancelled instead, as is an order with no valid price.
    """
    if order.attributes.peg == "fixed_midpoint":
        cancel_barred_fixed_midpoint(market, order)
        return
    placement = entry_placement_at(market, order, order.price)
    if placement.price == UNPRICED:
        cancel_remainder(market, order, "system", "there is no valid price at which it could rest")
        return
    removals = remove_unpublished(order)
    order.price, order.is_slid = placement
    update_held_at(order)
    renumber_at_new_price(market, order)
    first_event = len(market.events)
    market.events += removals
    rest(market, order)
    join_into_replace(market, first_event)
