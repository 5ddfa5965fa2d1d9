"""Lets an order with attributes take liquidity: on entry, or later from its place on the book."""

from ..market import Market
from ..orders import Order
from ..pieces import minimum
from ..prices import Price
from ..stock import BidAsk
from .compliance import clear_barred_orders
from .liquidity import Liquidity
from .matching import match
from .minimums import can_meet_minimum, next_fill_size, wants_minimum_of_each
from .post_only import post_only_reach, price_behind_displayed
from .pricing import allowed_reach, least_aggressive, own_price, peg_price, renumber_at_new_price
from .protections import collar_stops
from .quotes import bid_under_price_test, peg_quote, protected_price
from .resting import cancel_remainder, shrink


def take_on_entry(market: Market, order: Order) -> None:
    """Match an incoming order that has attributes. They may then cancel or reprice what is left."""
    attrs = order.attributes
    is_ioc = order.time_in_force == "ioc"
    reach = allowed_reach(market, order, range_end(order)) if is_ioc else order.price
    is_collared = collar_stops(market, order, reach)
    if is_collared:
        reach = least_aggressive(order, reach, order.collar)
    has_stopped = take_up_to(market, order, reach)
    if not order.leaves:
        return
    if is_collared:
        cancel_remainder(market, order, "collar", "it could trade beyond its collar")
    elif has_stopped and not is_ioc:  # Rule 4703(e)
        cancel_remainder(
            market, order, "system", "the next order is smaller than its minimum quantity"
        )
    elif attrs.post_only and order.desk.cancels_post_only and not (is_ioc or attrs.is_midpoint):
        _cancel_post_only_if_locking(market, order)
    elif attrs.post_only and not is_ioc:
        behind = price_behind_displayed(market, order, order.price)
        if behind:  # It was to fill in full, but an order in its way was cancelled instead.
            order.price = behind
            order.is_slid = False
            renumber_at_new_price(market, order)


def _cancel_post_only_if_locking(market: Market, order: Order) -> None:
    """Cancel a post-only order whose own price would lock the away quote or a displayed order."""
    price = own_price(order)
    away = protected_price(market, order)
    if away and least_aggressive(order, price, away) == away:
        cancel_remainder(market, order, "locks_away")
    elif price_behind_displayed(market, order, allowed_reach(market, order, price)):
        cancel_remainder(market, order, "locks_book")


def range_end(order: Order, quote: BidAsk | None = None) -> Price:
    """Return the end of the order's discretionary range, or its own price if that is further.

    Rule 4703(g).
    """
    attrs = order.attributes
    end = attrs.discretion
    if attrs.discretion_peg:
        quote = quote or peg_quote(order.stock)
        pegged = peg_price(order, attrs.discretion_peg, attrs.discretion_offset, quote)
        if not pegged:
            return order.price
        end = least_aggressive(order, pegged, end) if end else pegged
    return order.price if end <= 0 or order.reaches(end) else end


def take_up_to(market: Market, order: Order, reach: Price, may_add_up: bool = True) -> bool:
    """Match the order as far as `reach`, subject to post-only and to its minimum quantity.

    With `may_add_up`, several orders may make up the minimum, if the order's owner allows that.
    Returns whether matching stopped at an order that is below the minimum.
    """
    if order.attributes.post_only:
        reach = post_only_reach(market, order, reach)
    if not order.attributes.min_quantity:
        return match(market, order, reach)
    if wants_minimum_of_each(order) or not may_add_up:
        return match(market, order, reach, needs_minimum_of_each=True)
    clear_barred_orders(market, order, reach)  # Or the dry run would count their shares.
    if not can_meet_minimum(market, order, reach):
        return False
    return match(market, order, reach)


def may_add_up_when_resting(order: Order) -> bool:
    """Whether several orders may make up this resting order's minimum quantity.

    Once it is posted, a single order must meet it, by Rule 4703(e). Rule 4703(m) excepts Trade Now.
    """
    attrs = order.attributes
    return bool(attrs.min_quantity) and attrs.trade_now and not wants_minimum_of_each(order)


def has_midpoint(order: Order) -> bool:
    """Whether the order's price or its range is a midpoint, which may lie between two ticks."""
    return order.attributes.is_midpoint or order.attributes.discretion_peg == "midpoint"


def allowed_reach_at_rest(market: Market, order: Order, reach: Price, has_midpoint: bool) -> Price:
    """Return how far towards `reach` a resting order may take.

    Under the price test, an order with a midpoint may take at any price above the bid.
    """
    if order.side == "short" and has_midpoint:
        reach = max(reach, bid_under_price_test(order.stock) + 1)
    return allowed_reach(market, order, reach)


def take_while_resting(
    market: Market, order: Order, reach: Price, asks_to_trade_now: bool = False
) -> None:
    """Let a resting order take what it can as far as `reach`. What is left keeps its place."""
    if order.collar and market.rules.protections:
        reach = least_aggressive(order, reach, order.collar)
    reach = allowed_reach_at_rest(market, order, reach, has_midpoint(order))
    leaves = order.leaves
    may_add_up = asks_to_trade_now or may_add_up_when_resting(order)
    if not _finds_enough(market, order, reach, may_add_up):
        return  # So it disturbs no order that the away quote has passed.
    take_up_to(market, order, reach, may_add_up)
    shares_taken = leaves - order.leaves
    order.leaves = leaves  # The book still counts the shares taken, so `shrink` must remove them.
    if shares_taken:
        shrink(market, order, shares_taken)


def _finds_enough(market: Market, order: Order, reach: Price, may_add_up: bool) -> bool:
    """Whether the order would trade if it took as far as `reach`, given its minimum quantity."""
    if order.attributes.post_only:
        reach = post_only_reach(market, order, reach)
    if order.attributes.min_quantity and may_add_up and not wants_minimum_of_each(order):
        return can_meet_minimum(market, order, reach)
    offer = Liquidity.for_order(order, reach).first(order.leaves)
    return offer is not None and next_fill_size(offer[0]) >= minimum(order)
