"""An order as the taker: on entry, or later from its place on the book."""

from ..events import Repriced
from ..market import Market
from ..orders import Order
from ..pieces import minimum
from ..prices import Price
from ..stock import Quote
from .compliance import clear_barred_orders
from .liquidity import Liquidity
from .matching import match
from .minimums import can_meet_minimum, next_piece, wants_minimum_of_each
from .post_only import post_only_reach, price_behind_displayed
from .pricing import lawful_reach, own_price, passive, peg_price
from .protections import collar_stops
from .quotes import bid_under_price_test, peg_quote, protected_price
from .resting import cancel_rest, shrink


def take_on_entry(market: Market, order: Order) -> None:
    """For an order with attributes. They may also cancel what is left."""
    asked = order.attributes
    is_ioc = order.time_in_force == "ioc"
    reach = lawful_reach(market, order, range_end(order)) if is_ioc else order.price
    is_collared = collar_stops(market, order, reach)
    has_stopped = take_up_to(
        market, order, passive(order, reach, order.collar) if is_collared else reach
    )
    if not order.leaves:
        return
    if is_collared:
        cancel_rest(market, order, "collar", "it could trade beyond its collar")
    elif has_stopped and not is_ioc:  # Rule 4703(e)
        cancel_rest(market, order, "system", "the next order is smaller than its minimum quantity")
    elif asked.post_only and order.desk.cancels_post_only and not (is_ioc or asked.is_midpoint):
        price, away = own_price(order), protected_price(market, order)
        if away and passive(order, price, away) == away:
            cancel_rest(market, order, "locks_away")
        elif price_behind_displayed(market, order, lawful_reach(market, order, price)):
            cancel_rest(market, order, "locks_book")
    elif (
        asked.post_only
        and not is_ioc
        and (behind := price_behind_displayed(market, order, order.price))
    ):
        # It was to fill in full, but an order in its way was cancelled instead.
        order.price, order.is_slid = behind, False
        order.id = order.time = market.next_id()
        market.emit(Repriced(order, order.id, behind))


def range_end(order: Order, quote: Quote | None = None) -> Price:
    """Rule 4703(g): the end of its discretionary range, which is at least its own price."""
    asked, end = order.attributes, order.attributes.discretion
    if asked.discretion_peg:
        quote = quote or peg_quote(order.stock)
        pegged = peg_price(order, asked.discretion_peg, asked.discretion_offset, quote)
        end = passive(order, pegged, end or pegged) if pegged else 0
    return order.price if end <= 0 or order.reaches(end) else end


def take_up_to(market: Market, order: Order, reach: Price, may_add_up: bool = True) -> bool:
    """Match the order. The result is True if it stopped at an order below its minimum.

    If it `may_add_up`, and its account allows that, several orders may make up its minimum.
    """
    if order.attributes.post_only:
        reach = post_only_reach(market, order, reach)
    if not order.attributes.min_quantity:
        return match(market, order, reach)
    if wants_minimum_of_each(order) or not may_add_up:
        return match(market, order, reach, is_choosy=True)
    clear_barred_orders(market, order, reach)  # Or the dry run would count their shares.
    return can_meet_minimum(market, order, reach) and match(market, order, reach)


def may_add_up_when_resting(order: Order) -> bool:
    """Rule 4703(e): once it is posted, one order must meet its minimum. (m) excepts Trade Now."""
    asked = order.attributes
    return bool(asked.min_quantity) and asked.trade_now and not wants_minimum_of_each(order)


def has_midpoint(order: Order) -> bool:
    """Whether its price or its range may lie between two ticks."""
    return order.attributes.is_midpoint or order.attributes.discretion_peg == "midpoint"


def lawful_reach_at_rest(market: Market, order: Order, reach: Price, has_midpoint: bool) -> Price:
    """As far towards `reach` as a resting order may take.

    Under the price test, an order with a midpoint may take at any price above the bid.
    """
    if order.side == "short" and has_midpoint:
        reach = max(reach, bid_under_price_test(order.stock) + 1)
    return lawful_reach(market, order, reach)


def strike(market: Market, order: Order, reach: Price, asks_to_trade_now: bool = False) -> None:
    """A resting order takes what it can, and what is left keeps its place."""
    if order.collar and market.rules.protections:
        reach = passive(order, reach, order.collar)
    reach = lawful_reach_at_rest(market, order, reach, has_midpoint(order))
    leaves, may_add_up = order.leaves, asks_to_trade_now or may_add_up_when_resting(order)
    if not _finds_enough(market, order, reach, may_add_up):
        return  # So it disturbs no order that the away quote has passed.
    take_up_to(market, order, reach, may_add_up)
    taken, order.leaves = leaves - order.leaves, leaves
    if taken:
        shrink(market, order, taken)


def _finds_enough(market: Market, order: Order, reach: Price, may_add_up: bool) -> bool:
    if order.attributes.post_only:
        reach = post_only_reach(market, order, reach)
    if order.attributes.min_quantity and may_add_up and not wants_minimum_of_each(order):
        return can_meet_minimum(market, order, reach)
    offer = Liquidity.for_order(order, reach).first(order.leaves)
    return offer is not None and next_piece(offer[0]) >= minimum(order)
