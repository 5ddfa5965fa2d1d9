"""An order as the taker: on entry, or later from its place on the book."""

from ..events import Repriced
from ..market import Market
from ..orders import Order
from ..prices import Price
from .matching import match
from .minimums import can_meet_minimum
from .post_only import post_only_reach, price_behind_displayed
from .pricing import lawful_reach, own_price, passive, peg_price
from .protections import collar_stops
from .quotes import peg_quote, protected_price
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
    elif (
        asked.intermarket_sweep and order.side == "short" and order.stock.short_sale_state != "none"
    ):
        cancel_rest(
            market, order, "ioc", "under the price test a sweep order is immediate"
        )  # 4763(e)(1)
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


def range_end(order: Order) -> Price:
    """Rule 4703(g): the end of its discretionary range, which is at least its own price."""
    asked, end = order.attributes, order.attributes.discretion
    if asked.discretion_peg:
        pegged = peg_price(
            order, asked.discretion_peg, asked.discretion_offset, peg_quote(order.stock)
        )
        end = passive(order, pegged, end or pegged) if pegged else 0
    return order.price if end <= 0 or order.reaches(end) else end


def take_up_to(market: Market, order: Order, reach: Price) -> bool:
    if order.attributes.post_only:
        reach = post_only_reach(market, order, reach)
    if not order.attributes.min_quantity or order.desk.wants_minimum_of_each:
        return match(market, order, reach, bool(order.attributes.min_quantity))
    return can_meet_minimum(order, reach) and match(market, order, reach)


def strike(market: Market, order: Order, reach: Price) -> None:
    """A resting order takes what it can, and what is left keeps its place."""
    if order.collar and market.rules.protections:
        reach = passive(order, reach, order.collar)
    leaves = order.leaves
    take_up_to(market, order, lawful_reach(market, order, reach))
    taken, order.leaves = leaves - order.leaves, leaves
    if taken:
        shrink(market, order, taken)
