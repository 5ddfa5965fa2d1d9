"""Minimum quantity: Rule 4703(e). Such orders rest hidden, apart from the book and its crosses."""

from ..market import Market
from ..orders import Order
from ..pieces import minimum
from ..prices import Price, tick_behind
from .liquidity import Liquidity, has_piece_of
from .protections import would_start_price_test
from .quotes import must_stay_above_bid, national_quote
from .self_match import is_self_match

SHORT_DRY_RUN = 16  # Pieces. A longer one first asks the indexes whether it can succeed.


def next_piece(order: Order) -> int:
    """What would trade next. Rule 4703(h) makes a reserve order's parts orders of their own."""
    return order.remnant or order.shown or order.leaves


def wants_minimum_of_each(order: Order) -> bool:
    return bool(order.attributes.min_quantity) and order.desk.wants_minimum_of_each


def can_meet_minimum(market: Market, incoming: Order, reach: Price) -> bool:
    """Whether several orders make up the minimum between them. This is a dry run."""
    left, wanted, self_match = incoming.leaves, minimum(incoming), incoming.attributes.self_match
    enough = left - wanted
    liquidity = Liquidity.for_order(incoming, reach)
    offers = liquidity.offers(lambda: left)
    tested_bid = 0  # The bid, once one of these trades would have started the price test
    for number, (place, resting, shares) in enumerate(offers):
        if number == SHORT_DRY_RUN and liquidity.most_shares(incoming.leaves, self_match) < wanted:
            return False
        is_barred = resting.price <= tested_bid and must_stay_above_bid(resting)
        if is_barred or minimum(resting) > left:
            continue
        if is_self_match(resting, incoming):
            return False
        left -= shares
        if left <= enough:
            return True
        if not tested_bid and would_start_price_test(market, incoming.stock, abs(place[0])):
            if incoming.side == "short":  # Rule 4763(b): it could not count on the bids below.
                return False
            tested_bid = national_quote(incoming.stock).bid or 0
    return False


def price_behind_small_orders(order: Order, price: Price) -> Price | None:
    """One that wants its minimum from each order rests behind them if all are too small."""
    if not wants_minimum_of_each(order):
        return None
    side = order.stock.book.side(not order.is_buy)
    if side.best is None or not side.has_orders(price) or has_piece_of(side, minimum(order), price):
        return None
    return tick_behind(side.best.price, order.is_buy)
