"""Enters a new order: accepts or rejects it, then matches it, rests it or holds it for a cross."""

from ..events import Accepted, Rejected
from ..market import Market
from ..orders import PLAIN, Order
from ..schedule import Script
from ..stock import Stock
from .admission import admit
from .checks import find_rejection
from .compliance import cancel_barred_fixed_midpoint
from .discretion import DiscretionMonitor
from .matching import match
from .movable import follows_bands, update_held_at
from .post_only import track_post_only_for_cross
from .pricing import UNPRICED, entry_placement_at, is_barred, renumber_at_new_price
from .protections import collar_stops, log_waived_rejection, protection_against
from .quotes import is_tested_short_sweep, open_swept_price
from .repricing import Repricer, park_unpriced_peg
from .resting import cancel_remainder, park, rest
from .taking import take_on_entry


def enter(market: Market, order: Order) -> None:
    """Check a new order and report the result. If it is accepted, place it."""
    if rejection := find_rejection(market, order):
        market.emit(Rejected(order, rejection))
        return
    waived_rejection = protection_against(market, order)
    price = admit(market, order)
    market.emit(Accepted(order, order.id, order.leaves, price))
    if waived_rejection:
        log_waived_rejection(market, order, waived_rejection)
    place(market, order)
    if order.attributes is not PLAIN:
        start_lifetime(market, order)
    if order.stock.monitors:
        order.stock.settle()


def place(market: Market, order: Order) -> None:
    """Match, rest, hold or cancel an accepted order, as the time and the stock's state require."""
    if order.cross and order.cross != "halt":
        _hold_for_cross(order)
    elif order.time_in_force == "day" and market.phase != "market" and order.cross is None:
        _hold_for_market_hours(market, order)
    elif order.price == UNPRICED:
        _hold_for_price(market, order)
    elif order.stock.halt:
        _hold_for_reopening(market, order)
    else:
        price_test_before = order.stock.short_sale_state
        is_plain = order.attributes is PLAIN
        if order.side == "short" or not is_plain:
            update_held_at(order)  # Before its own trades can move the bid
        if is_plain:
            match(market, order, order.price)
        else:
            take_on_entry(market, order)
        if not order.leaves:
            return
        if order.time_in_force == "ioc" or (order.side == "short" and is_tested_short_sweep(order)):
            cancel_remainder(market, order, "ioc")
        elif is_plain and order.side != "short":
            rest(market, order)
        elif order.stock.short_sale_state != price_test_before and is_barred(market, order):
            _enter_above_bid(market, order)
        else:
            _rest_and_watch(market, order)


def _enter_above_bid(market: Market, order: Order) -> None:
    """Reprice what is left of a short sale whose own trade started the price test: Rule 4763(e)."""
    if order.attributes.peg == "fixed_midpoint":
        cancel_barred_fixed_midpoint(market, order)
        return
    order.price, order.is_slid = entry_placement_at(market, order, order.price)
    renumber_at_new_price(market, order)
    place(market, order)


def _hold_for_cross(order: Order) -> None:
    """Park an order for the open, the close or the Extended Trading Close."""
    if order.cross == "extended_close":
        order.price = order.stock.on_close.extended_price or 0
        park(order, order.stock.on_close.extended)
    else:
        waiting = order.stock.cross_book(order.cross)
        park(
            order,
            waiting.imbalance_only if order.attributes.imbalance_only else waiting.market_and_limit,
        )


def _hold_for_market_hours(market: Market, order: Order) -> None:
    """Park a day order until the open, or cancel it after the close: Rule 4752(a)(10).

    Our choice: one that comes from 09:28 to 09:29:30 misses the cross.
    """
    waiting = order.stock.on_open
    cutoffs = market.rules.cutoffs("open")
    if market.phase != "pre_market":
        cancel_remainder(market, order, "after_close", "a day order came after the close")
    elif order.attributes.min_quantity or cutoffs.orders <= market.now < cutoffs.late_orders:
        park(order, waiting.early)
    elif market.now < cutoffs.orders:
        park(order, waiting.market_and_limit)
    else:
        park(order, waiting.imbalance_only)


def _hold_for_price(market: Market, order: Order) -> None:
    """Let a peg that has no price wait for one. Cancel any other order that has none."""
    if order.attributes.peg and order.time_in_force != "ioc":
        ensure_repricer(market, order.stock)
        park_unpriced_peg(market, order)
    else:
        cancel_remainder(market, order, "system", "there is no valid price at which it could rest")


def _hold_for_reopening(market: Market, order: Order) -> None:
    """Queue an order in a halted stock without matching it, or cancel it if it cannot wait."""
    assert order.stock.halt
    if (holding_book := order.stock.halt.holding_book()) is not None:
        park(order, holding_book)
    elif order.time_in_force == "ioc" and order.attributes.min_quantity:
        cancel_remainder(market, order, "ioc", "a minimum quantity order takes no part in a cross")
    elif collar_stops(market, order, order.price):
        cancel_remainder(market, order, "collar", "it could trade beyond its collar")
    elif order.cross or order.time_in_force == "ioc":
        park(order, order.stock.book)  # Rule 4753(a)(5): it is in force at the cross.
    else:
        update_held_at(order)
        _rest_and_watch(market, order)


def _rest_and_watch(market: Market, order: Order) -> None:
    """Rest the order, and start any monitor that must reprice it or let it take later.

    A post-only order is also tracked for the crosses, and a sweep order opens its price to others.
    """
    attrs = order.attributes
    stock = order.stock
    is_under_price_test = order.side == "short" and stock.short_sale_state != "none"
    if attrs.peg or is_under_price_test or (stock.bands and follows_bands(order)):
        ensure_repricer(market, stock)
    may_take = attrs.has_discretion or attrs.trade_now
    if may_take and not any(isinstance(monitor, DiscretionMonitor) for monitor in stock.monitors):
        stock.monitors.append(DiscretionMonitor(market, stock))
    rest(market, order)
    if attrs.post_only and not stock.halt:
        track_post_only_for_cross(order)
    if attrs.intermarket_sweep:
        open_swept_price(market, order)


def ensure_repricer(market: Market, stock: Stock) -> Repricer:
    """Return the stock's repricer, starting one if it has none.

    It runs after the bands' monitor, so that it finds the bands up to date.
    """
    for monitor in stock.monitors:
        if isinstance(monitor, Repricer):
            return monitor
    repricer = Repricer(market, stock, place)
    stock.monitors.append(repricer)
    return repricer


def start_lifetime(market: Market, order: Order) -> None:
    """Schedule the expiry of a good-till-time order that is still open."""
    if order.leaves and order.attributes.lifetime:
        market.schedule.start(_expire(market, order))


class Expiries(dict[Order, int]):
    """The time at which each of a stock's good-till-time orders expires."""


def _expire(market: Market, order: Order) -> Script:
    """Wait out the order's lifetime, then cancel what is left of it."""
    expiries = order.stock.rule_state(Expiries)
    expiries[order] = market.now + order.attributes.lifetime
    yield expiries[order]
    del expiries[order]
    if order.leaves:
        cancel_remainder(market, order, "expired")
        order.stock.settle()
