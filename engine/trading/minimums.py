"""Minimum quantity: Rule 4703(e). Such orders rest hidden, apart from the book and its crosses."""

from ..market import Market
from ..orders import Order, SelfMatch
from ..pieces import QueuePosition, minimum
from ..prices import Price, tick_behind
from .liquidity import SHORT_WALK, Liquidity, has_piece_of
from .protections import would_start_price_test
from .quotes import must_stay_above_bid, national_quote
from .self_match import is_self_match


def next_fill_size(order: Order) -> int:
    """Return how many of a resting order's shares would trade next, in one execution.

    Rule 4703(h) makes a reserve order's parts orders of their own.
    """
    return order.remnant or order.shown or order.leaves


def wants_minimum_of_each(order: Order) -> bool:
    """Whether each order that it trades with must meet its minimum quantity alone."""
    return bool(order.attributes.min_quantity) and order.desk.wants_minimum_of_each


def can_meet_minimum(market: Market, order: Order, reach: Price) -> bool:
    """Whether the orders within reach add up to the order's minimum quantity. Nothing trades."""
    liquidity = Liquidity.for_order(order, reach)
    self_match = order.attributes.self_match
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
    stop: QueuePosition | None = None,
) -> bool:
    """Whether a taker whose size is in `sizes` may get `wanted` shares before the position `stop`.

    For a single size the answer is exact. For several, only False is certain. With no `stop`, the
    taker goes as far as its reach, or as its own party's first order.

    Orders with no minimum are counted in bulk. Those with one are gone through in turn, since
    whether the taker meets their minimum depends on what it has taken before.
    """
    end = liquidity.end_for(self_match)
    if stop is not None:
        end = min(end, stop)
    smallest = sizes.start
    largest = sizes.stop - 1
    from_book = 0  # Shares taken so far from orders with no minimum
    from_min_qty = 0  # Shares taken so far from orders with one
    offers = liquidity.min_qty_offers(lambda: largest - from_book - from_min_qty)
    for count, (position, resting, shares) in enumerate(offers):
        if position >= end:
            break
        if count == SHORT_WALK:  # Give up early if all of them together are too few.
            most = liquidity.min_qty_shares_before(end, largest)
            if most + liquidity.book_shares_before(end, wanted) < wanted:
                return False
        from_book = max(from_book, liquidity.book_shares_before(position, wanted))
        if from_book + from_min_qty >= wanted:
            return True
        if minimum(resting) > largest - from_book - from_min_qty:
            continue
        if minimum(resting) > smallest - from_book - from_min_qty:
            return True  # Only some of the sizes meet its minimum, so they must be asked apart.
        if is_self_match(resting, self_match):
            return False
        from_min_qty += shares
        if from_book + from_min_qty >= wanted:
            return True
    return from_min_qty + liquidity.book_shares_before(end, wanted) >= wanted


def _first_barred_by_price_test(
    market: Market, order: Order, liquidity: Liquidity
) -> QueuePosition | None:
    """Return the position at which the order must stop if its own trade starts the price test.

    Returns None if that would not happen, or would not stop it. Rule 4763(b).
    """
    stock = order.stock
    if order.side != "short" and not order.is_buy:
        return None
    lowest_price = 0 if order.is_buy else liquidity.reach
    if not would_start_price_test(market, stock, lowest_price):
        return None
    bid = national_quote(stock).bid or 0
    has_started = False
    offered = 0
    for position, resting, shares in liquidity.offers(lambda: order.leaves):
        price = abs(position[0])
        if offered >= order.leaves or (order.is_buy and price > bid):
            break
        if has_started and price <= bid and (order.side == "short" or must_stay_above_bid(resting)):
            return position
        has_started = has_started or would_start_price_test(market, stock, price)
        if not minimum(resting):
            offered += shares
    return None


def price_behind_small_orders(order: Order, price: Price) -> Price | None:
    """Return where to rest an order that reaches only orders smaller than its minimum quantity.

    That is a tick behind the other side's best price. Returns None if the order can rest at
    `price`, as it always can unless it wants its minimum from each order.
    """
    if not wants_minimum_of_each(order):
        return None
    side = order.stock.book.side(not order.is_buy)
    if side.best is None or not side.has_orders(price) or has_piece_of(side, minimum(order), price):
        return None
    return tick_behind(side.best.price, order.is_buy)
