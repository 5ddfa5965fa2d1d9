"""Resting orders that the quote has passed, so that they may not trade where they stand."""

from collections.abc import Callable, Iterable

from ..book import BookSide
from ..events import Filled, Repriced
from ..market import Market
from ..orders import Order
from ..pieces import Entries, end_of_queue, only, pieces_through
from ..prices import Price
from ..stock import Quote, Stock
from .liquidity import asked_price
from .movable import note_hold
from .pricing import UNPRICED, placing_at
from .quotes import bid_under_price_test, is_crossed, must_stay_above_bid
from .reserve import refill
from .resting import cancel_rest, join_into_replace, lift_unseen, rest

SHORT_SALES = only(must_stay_above_bid)
FIXED_MIDPOINTS = only(lambda order: order.attributes.peg == "fixed_midpoint")
HIDDEN = only(lambda order: not (order.shown or order.attributes.peg))
DISPLAYED_OR_PEGGED = only(lambda order: bool(order.shown or order.attributes.peg))


def _orders(side: BookSide, kind: Callable[[Order], Entries], through: Price) -> list[Order]:
    if not side.has_orders(through):
        return []
    return pieces_through(side.index(kind), end_of_queue(through, side))


def barred_short_sales(stock: Stock) -> list[Order]:
    """Rule 4763(e) and (f): only what was displayed above the bid may stay at or below it."""
    if not (bid := bid_under_price_test(stock)):
        return []
    offers = stock.sides(is_buy=False)
    return [order for side in offers for order in _orders(side, SHORT_SALES, bid)]


def cancel_barred_fixed_midpoint(market: Market, order: Order) -> None:
    """Cancel a fixed midpoint order that may no longer trade at its price.

    Another order would be repriced, but a fixed midpoint price never changes.
    """
    why = "its fixed midpoint price is one at which it may no longer trade"
    cancel_rest(market, order, "regulatory", why)


class AwayQuoteWatch:
    """Cancels the hidden orders that the away quote crosses: Rule 4702(b)(3)(B).

    A displayed order stays. A peg moves instead, as does a short sale under the price test.
    """

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market, self.stock = market, stock
        self._away: Quote | None = None  # The quote that the orders were last held against

    def __call__(self) -> None:
        market, stock = self.market, self.stock
        away = stock.away_quote if market.phase == "market" and stock.is_trading else None
        is_new, self._away = away != self._away, away
        if not (away and is_new):
            return
        is_tested = stock.short_sale_state != "none"
        why = "it is hidden, and crosses the away quote"
        for book in (stock.book, stock.conditional):
            bids = _orders(book.bids, HIDDEN, away.ask + 1) if away.ask else []
            asks = _orders(book.asks, HIDDEN, away.bid - 1) if away.bid else []
            for order in bids + asks:
                if not (is_tested and order.side == "short"):
                    cancel_rest(market, order, "regulatory", why)


def watch_away_quote(market: Market, stock: Stock) -> None:
    """Start a new watch, so that an away quote counts as new even at the same prices.

    It goes first, so that no other follower can trade with an order that it cancels.
    """
    others = [each for each in stock.followers if not isinstance(each, AwayQuoteWatch)]
    stock.followers[:] = AwayQuoteWatch(market, stock), *others


def clear_barred_orders(market: Market, taker: Order, reach: Price) -> None:
    """Reprice or cancel each order in the taker's way that may not trade at its price."""
    stock = taker.stock
    if stock.protected:
        _cancel_fixed_midpoints_if_crossed(market, taker, reach)
    if taker.is_buy and any(side.has_orders(reach) for side in stock.sides(is_buy=False)):
        for order in barred_short_sales(stock):  # The bid may have risen since the stock settled.
            _reprice(market, order)
    if stock.protected and market.phase == "market" and not taker.attributes.intermarket_sweep:
        _reprice_beyond_away_quote(market, taker, reach, stock.protected)


def _cancel_fixed_midpoints_if_crossed(market: Market, taker: Order, reach: Price) -> None:
    """Rule 4703(d): in a crossed market, an order that is priced to meet one cancels it."""
    if not is_crossed(taker.stock):
        return
    through = reach if taker.resting_in else asked_price(taker, reach)
    for side in taker.stock.sides(not taker.is_buy):
        for order in _orders(side, FIXED_MIDPOINTS, through):
            cancel_rest(market, order, "system", "it was met while the quote is crossed")


def _reprice_beyond_away_quote(market: Market, taker: Order, reach: Price, away: Quote) -> None:
    """Reprice the bids above the away offer, or the offers below the away bid, that it reaches.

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
        for order in _orders(side, DISPLAYED_OR_PEGGED, through):
            _reprice(market, order)


def refill_after_cross(market: Market, fills: Iterable[Filled]) -> None:
    """Refill the reserve orders that traded. Rule 4763(b): no short sale is shown at the bid."""
    for order in (fill.order for fill in fills):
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
    """Move a resting order back to the nearest lawful price. It can take nothing new there."""
    if order.attributes.peg == "fixed_midpoint":
        cancel_barred_fixed_midpoint(market, order)
        return
    placing = placing_at(market, order, order.price)
    if placing.price == UNPRICED:
        cancel_rest(market, order, "system", "there is no valid price at which it could rest")
        return
    news = lift_unseen(order)
    order.price, order.is_slid = placing
    note_hold(order)
    order.id = order.time = market.next_id()
    market.emit(Repriced(order, order.id, order.price))
    first = len(market.events)
    market.events += news
    rest(market, order)
    join_into_replace(market, first)
