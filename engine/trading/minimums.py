"""Minimum quantity: Rule 4703(e). Such orders rest hidden, apart from the book and its crosses."""

from ..market import Market
from ..orders import Order, SelfMatch
from ..pieces import Place, minimum
from ..prices import Price, tick_behind
from .liquidity import SHORT_WALK, Liquidity, has_piece_of
from .protections import would_start_price_test
from .quotes import must_stay_above_bid, national_quote
from .self_match import is_self_match


def next_piece(order: Order) -> int:
    """What would trade next. Rule 4703(h) makes a reserve order's parts orders of their own."""
    return order.remnant or order.shown or order.leaves


def wants_minimum_of_each(order: Order) -> bool:
    return bool(order.attributes.min_quantity) and order.desk.wants_minimum_of_each


def can_meet_minimum(market: Market, order: Order, reach: Price) -> bool:
    """Whether several orders make up the minimum between them. This is a dry run."""
    liquidity, self_match = Liquidity.for_order(order, reach), order.attributes.self_match
    sizes = range(order.leaves, order.leaves + 1)
    if not may_add_up_to(liquidity, minimum(order), sizes, self_match):
        return False
    barred = _first_barred_by_price_test(market, order, liquidity)
    return barred is None or may_add_up_to(liquidity, minimum(order), sizes, self_match, barred)


def may_add_up_to(
    liquidity: Liquidity,
    wanted: int,
    sizes: range,
    self_match: SelfMatch | None,
    stop: Place | None = None,
) -> bool:
    """Whether a taker of one of those sizes may get the shares wanted. For one size it is exact.

    Orders with no minimum are counted in bulk. Those with one are gone through in turn, since
    whether the taker meets their minimum depends on what it has taken before.
    """
    end = liquidity.end_for(self_match)
    if stop is not None:
        end = min(end, stop)
    ahead = taken = 0  # From orders with no minimum, and from those with one
    offers = liquidity.conditional_offers(lambda: sizes[-1] - ahead - taken)
    for number, (place, resting, shares) in enumerate(offers):
        if place >= end:
            break
        if number == SHORT_WALK:  # Give up early if all of them together are too few.
            most = liquidity.conditional_shares_before(end, sizes[-1])
            if most + liquidity.book_shares_before(end, wanted) < wanted:
                return False
        ahead = max(ahead, liquidity.book_shares_before(place, wanted))
        if ahead + taken >= wanted:
            return True
        if minimum(resting) > sizes[-1] - ahead - taken:
            continue
        if minimum(resting) > sizes[0] - ahead - taken:
            return True  # Only some of the sizes meet its minimum, so they must be asked apart.
        if is_self_match(resting, self_match):
            return False
        taken += shares
        if ahead + taken >= wanted:
            return True
    return taken + liquidity.book_shares_before(end, wanted) >= wanted


def _first_barred_by_price_test(market: Market, order: Order, liquidity: Liquidity) -> Place | None:
    """Rule 4763(b): where the order must stop, if one of its own trades starts the price test."""
    stock = order.stock
    if order.side != "short" and not order.is_buy:
        return None
    if not would_start_price_test(market, stock, 0 if order.is_buy else liquidity.reach):
        return None
    bid, has_started, offered = national_quote(stock).bid or 0, False, 0
    for place, resting, shares in liquidity.offers(lambda: order.leaves):
        price = abs(place[0])
        if offered >= order.leaves or (order.is_buy and price > bid):
            break
        if has_started and price <= bid and (order.side == "short" or must_stay_above_bid(resting)):
            return place
        has_started = has_started or would_start_price_test(market, stock, price)
        if not minimum(resting):
            offered += shares
    return None


def price_behind_small_orders(order: Order, price: Price) -> Price | None:
    """One that wants its minimum from each order rests behind them if all are too small."""
    if not wants_minimum_of_each(order):
        return None
    side = order.stock.book.side(not order.is_buy)
    if side.best is None or not side.has_orders(price) or has_piece_of(side, minimum(order), price):
        return None
    return tick_behind(side.best.price, order.is_buy)
