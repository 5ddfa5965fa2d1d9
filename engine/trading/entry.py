"""A new order: accepted or rejected, then matched, rested or held for a cross."""

from ..events import Accepted, Rejected, Repriced
from ..market import Market
from ..orders import PLAIN, Order
from ..schedule import Script
from ..stock import Stock
from .admission import admit
from .checks import check
from .compliance import cancel_barred_fixed_midpoint
from .discretion import Lookout
from .following import Follower, set_adrift
from .matching import match
from .movable import follows_bands, note_hold
from .post_only import note_lock
from .pricing import UNPRICED, is_barred, placing_at
from .protections import collar_stops, protection_against, remark_on_protection
from .quotes import is_tested_short_sweep, note_sweep
from .resting import cancel_rest, park, rest
from .taking import take_on_entry


def enter(market: Market, order: Order) -> None:
    if rejection := check(market, order):
        market.emit(Rejected(order, rejection))
        return
    unheeded = protection_against(market, order)
    price = admit(market, order)
    market.emit(Accepted(order, order.id, order.leaves, price))
    if unheeded:
        remark_on_protection(market, order, unheeded)
    place(market, order)
    if order.attributes is not PLAIN:
        start_lifetime(market, order)
    if order.stock.followers:
        order.stock.settle()


def place(market: Market, order: Order) -> None:
    """Do with an accepted order what the time of day and the stock's state call for."""
    if order.cross and order.cross != "halt":
        _hold_for_cross(order)
    elif order.time_in_force == "day" and market.phase != "market" and order.cross is None:
        _hold_for_market_hours(market, order)
    elif order.price == UNPRICED:
        _hold_for_price(market, order)
    elif order.stock.halt:
        _hold_for_reopening(market, order)
    else:
        price_test, is_plain = order.stock.short_sale_state, order.attributes is PLAIN
        if order.side == "short" or not is_plain:
            note_hold(order)  # Before its own trades can move the bid
        if is_plain:
            match(market, order, order.price)
        else:
            take_on_entry(market, order)
        if not order.leaves:
            return
        if order.time_in_force == "ioc" or (order.side == "short" and is_tested_short_sweep(order)):
            cancel_rest(market, order, "ioc")
        elif is_plain and order.side != "short":
            rest(market, order)
        elif order.stock.short_sale_state != price_test and is_barred(market, order):
            _enter_above_bid(market, order)
        else:
            _rest_and_watch(market, order)


def _enter_above_bid(market: Market, order: Order) -> None:
    """Rule 4763(e): the short sale's own trade started the price test, so the rest is repriced."""
    if order.attributes.peg == "fixed_midpoint":
        cancel_barred_fixed_midpoint(market, order)
        return
    order.price, order.is_slid = placing_at(market, order, order.price)
    order.id = order.time = market.next_id()
    if order.price != UNPRICED:
        market.emit(Repriced(order, order.id, order.price))
    place(market, order)


def _hold_for_cross(order: Order) -> None:
    if order.cross == "extended_close":
        order.price = order.stock.on_close.extended_price or 0
        park(order, order.stock.on_close.extended)
    else:
        waiting = order.stock.cross_book(order.cross)
        park(order, waiting.imbalance_only if order.attributes.imbalance_only else waiting.firm)


def _hold_for_market_hours(market: Market, order: Order) -> None:
    """Rule 4752(a)(10). Our choice: from 09:28 to 09:29:30 it misses the cross."""
    waiting, cutoffs = order.stock.on_open, market.rules.cutoffs("open")
    if market.phase != "pre_market":
        cancel_rest(market, order, "after_close", "a day order came after the close")
    elif order.attributes.min_quantity or cutoffs.orders <= market.now < cutoffs.late_orders:
        park(order, waiting.early)
    else:
        park(order, waiting.firm if market.now < cutoffs.orders else waiting.imbalance_only)


def _hold_for_price(market: Market, order: Order) -> None:
    if order.attributes.peg and order.time_in_force != "ioc":
        follower(market, order.stock)
        set_adrift(market, order)
    else:
        cancel_rest(market, order, "system", "there is no valid price at which it could rest")


def _hold_for_reopening(market: Market, order: Order) -> None:
    assert order.stock.halt
    if (held := order.stock.halt.holding_book()) is not None:
        park(order, held)
    elif order.time_in_force == "ioc" and order.attributes.min_quantity:
        cancel_rest(market, order, "ioc", "a minimum quantity order takes no part in a cross")
    elif collar_stops(market, order, order.price):
        cancel_rest(market, order, "collar", "it could trade beyond its collar")
    elif order.cross or order.time_in_force == "ioc":
        park(order, order.stock.book)  # Rule 4753(a)(5): it is in force at the cross.
    else:
        note_hold(order)
        _rest_and_watch(market, order)


def _rest_and_watch(market: Market, order: Order) -> None:
    """Rest the order, and start whatever must follow it from then on."""
    asked, stock = order.attributes, order.stock
    is_tested = order.side == "short" and stock.short_sale_state != "none"
    if asked.peg or is_tested or (stock.bands and follows_bands(order)):
        follower(market, stock)
    takes = asked.has_discretion or asked.trade_now
    if takes and not any(isinstance(each, Lookout) for each in stock.followers):
        stock.followers.append(Lookout(market, stock))
    rest(market, order)
    if asked.post_only and not stock.halt:
        note_lock(order)
    if asked.intermarket_sweep:
        note_sweep(market, order)


def follower(market: Market, stock: Stock) -> Follower:
    """It is made when first needed. It goes after the bands' watch, so that it finds them set."""
    found = next((each for each in stock.followers if isinstance(each, Follower)), None)
    if found is None:
        stock.followers.append(found := Follower(market, stock, place))
    return found


def start_lifetime(market: Market, order: Order) -> None:
    if order.leaves and order.attributes.lifetime:
        market.schedule.start(_expire(market, order))


class Expiries(dict[Order, int]):
    """When each of a stock's timed orders runs out."""


def _expire(market: Market, order: Order) -> Script:
    expiries = order.stock.kept(Expiries)
    expiries[order] = market.now + order.attributes.lifetime
    yield expiries[order]
    del expiries[order]
    if order.leaves:
        cancel_rest(market, order, "expired")
        order.stock.settle()
