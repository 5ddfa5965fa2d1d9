"""The checks that the `protections` setting turns on.

With the setting off, each check only logs what Nasdaq would have done.
"""

from math import floor

from ..events import Notice, ShortSaleStateChanged
from ..market import Market
from ..orders import Order, Rejection
from ..prices import Price, dollars, percent
from ..stock import Stock
from .cutoffs import is_past_its_cross
from .quotes import national_quote

HINT = "`protections = true` does the same"


def protection_against(market: Market, order: Order) -> Rejection | None:
    """Return why Nasdaq would reject an order that we take unless `protections` is on, or None."""
    is_late = order.time_in_force == "day" and market.phase == "post_market"
    if is_late and order.cross != "extended_close":
        why = "a day order came after the Closing Cross (Rule 4703(a)(5))"
        return Rejection("closed", why)
    if order.cross and not is_past_its_cross(market, order):
        return None
    if order.attributes.post_only and (rejection := _check_post_only(order)):
        return rejection
    if breach := _breach_of_limit_protection(market, order):
        return Rejection("limit_protection", breach)
    return None


def _check_post_only(order: Order) -> Rejection | None:
    """Reject the attributes that Nasdaq does not allow on a post-only order."""
    attrs = order.attributes
    rule = "(Rule 4702(b)(5)(C))" if attrs.is_midpoint else "(Rule 4702(b)(4)(C))"
    if order.display == "hidden" and not attrs.is_midpoint:
        return Rejection("display", f"a post-only order is always displayed {rule}")
    if attrs.max_floor:
        return Rejection("reserve", f"a post-only order cannot have a reserve {rule}")
    if attrs.trade_now:
        return Rejection("other", f"a post-only order cannot have Trade Now {rule}")
    return None


def _breach_of_limit_protection(market: Market, order: Order) -> str | None:
    """Say how the order's limit is too far through the quote, or return None: Rule 4757(c).

    Our choice: a day order that waits for the open counts as an order for the cross, and is exempt.
    """
    stock = order.stock
    limit = order.limit
    least_width = market.rules.protection_floor
    # A shortcut that most orders take: with no away quote, our own best price decides.
    if stock.protected_quote is None:
        side = stock.book.asks if order.is_buy else stock.book.bids
        if (
            limit is None
            or side.best is None
            or (side.best.price - limit) * side.sign <= least_width
        ):
            return None
    attrs = order.attributes
    is_exempt_peg = attrs.has_discretion if attrs.is_midpoint else attrs.peg is not None
    if (
        limit is None
        or stock.halt
        or attrs.intermarket_sweep
        or is_exempt_peg
        or (order.time_in_force == "day" and market.phase != "market")
    ):
        return None
    quoted = national_quote(stock).facing(order.is_buy)
    if quoted is None or (not order.is_buy and quoted <= least_width):
        return None
    width = max(floor(percent(market.rules.protection_percent, quoted)), least_width)
    through_by = limit - quoted if order.is_buy else quoted - limit
    if through_by <= width:
        return None
    side_name = "offer" if order.is_buy else "bid"
    return (
        f"{dollars(limit)} is more than {dollars(width)} through the national best {side_name} of "
        f"{dollars(quoted)} (Limit Order Protection, Rule 4757(c))"
    )


def log_waived_rejection(market: Market, order: Order, rejection: Rejection) -> None:
    """Log that Nasdaq would have rejected an order that we took."""
    market.emit(
        Notice(f"{_describe_order(order)}: Nasdaq would have refused it: {rejection.why}. {HINT}")
    )


def peg_collar(market: Market, order: Order) -> Price:
    """Return the worst price at which a peg that arrives now may ever trade, or 0: Rule 4703(d)."""
    rules = market.rules
    quoted = national_quote(order.stock).facing(order.is_buy)
    if quoted is None:
        return 0
    width = max(floor(percent(rules.peg_collar_percent, quoted)), rules.peg_collar_floor)
    return max(0, quoted + width if order.is_buy else quoted - width)


def collar_stops(market: Market, order: Order, reach: Price) -> bool:
    """Whether a peg's collar stops it short of `reach`.

    Without `protections` it never does: the breach is logged once, and the collar is dropped.
    """
    if not order.collar:
        return False
    is_inside = reach <= order.collar if order.is_buy else reach >= order.collar
    if is_inside:
        return False
    if not market.rules.protections:
        why = f"it could trade beyond its collar of {dollars(order.collar)} (Rule 4703(d))"
        name = _describe_order(order)
        market.emit(Notice(f"{name}: Nasdaq would have refused to go on with it: {why}. {HINT}"))
        order.collar = 0
    return market.rules.protections


def arm_short_sale_trigger(market: Market, stock: Stock) -> None:
    """Set the price at which a trade starts the short sale price test: Rule 4763(b) and (c).

    It applies from the end of the Opening Cross, in a stock that Nasdaq lists.
    """
    if (close := stock.listing.previous_close) and not stock.listing.is_listed_elsewhere:
        trigger_percent = 100 - market.rules.short_sale_decline_percent
        stock.short_sale_trigger = floor(percent(trigger_percent, close))


def would_start_price_test(market: Market, stock: Stock, price: Price) -> bool:
    """Whether a trade at that price would turn the short sale price test on."""
    is_armed = market.rules.protections and stock.short_sale_state == "none"
    return is_armed and price <= stock.short_sale_trigger and _may_trigger(market, stock)


def _may_trigger(market: Market, stock: Stock) -> bool:
    """Whether a trade in the stock can start the price test now.

    Our choice: a trade counts in market hours only. A capture sends its own trigger.
    """
    return market.phase == "market" and stock not in market.recorded


def trigger_short_sale_test(market: Market, stock: Stock) -> None:
    """Start the price test, since a trade has reached the Trigger Price.

    Without `protections`, only log that Nasdaq would have. Either way, the trigger is disarmed.
    """
    price = stock.short_sale_trigger
    stock.short_sale_trigger = 0
    if not _may_trigger(market, stock) or stock.short_sale_state == "triggered":
        return
    if market.rules.protections:
        stock.short_sale_state = "triggered"
        market.emit(ShortSaleStateChanged(stock, "triggered"))
    elif stock.short_sale_state == "none":
        would = "Nasdaq would have started the short sale price test (Rule 4763(c))"
        market.emit(Notice(f"{stock.symbol} traded at or below {dollars(price)}: {would}. {HINT}"))


def _describe_order(order: Order) -> str:
    return f"{order.desk.name}: order {order.token!a} in {order.stock.symbol}"
