"""The checks that `protections` turns on. Without it, each says what Nasdaq would have done."""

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
    """Why Nasdaq would reject an order that we take unless `protections` is on."""
    is_late = order.time_in_force == "day" and market.phase == "post_market"
    if is_late and order.cross != "extended_close":
        why = "a day order came after the Closing Cross (Rule 4703(a)(5))"
        return Rejection("closed", why)
    if order.cross and not is_past_its_cross(market, order):
        return None
    if order.attributes.post_only and (rejection := _fault_of_post_only(order)):
        return rejection
    if breach := _breach_of_limit_protection(market, order):
        return Rejection("limit_protection", breach)
    return None


def _fault_of_post_only(order: Order) -> Rejection | None:
    asked = order.attributes
    rule = "(Rule 4702(b)(5)(C))" if asked.is_midpoint else "(Rule 4702(b)(4)(C))"
    if order.display == "hidden" and not asked.is_midpoint:
        return Rejection("display", f"a post-only order is always displayed {rule}")
    if asked.max_floor:
        return Rejection("reserve", f"a post-only order cannot have a reserve {rule}")
    if asked.trade_now:
        return Rejection("other", f"a post-only order cannot have Trade Now {rule}")
    return None


def _breach_of_limit_protection(market: Market, order: Order) -> str | None:
    """Rule 4757(c). Our choice: a day order that waits for the open is designated for it."""
    stock, limit, least = order.stock, order.limit, market.rules.protection_floor
    if stock.protected is None:  # The order path leaves here.
        side = stock.book.asks if order.is_buy else stock.book.bids
        if limit is None or side.best is None or (side.best.price - limit) * side.sign <= least:
            return None
    asked = order.attributes
    if (
        limit is None
        or stock.halt
        or asked.intermarket_sweep
        or (asked.has_discretion if asked.is_midpoint else asked.peg)
        or (order.time_in_force == "day" and market.phase != "market")
    ):
        return None
    quoted = national_quote(stock).facing(order.is_buy)
    if quoted is None or (not order.is_buy and quoted <= least):
        return None
    width = max(floor(percent(market.rules.protection_percent, quoted)), least)
    if (limit - quoted if order.is_buy else quoted - limit) <= width:
        return None
    side_name = "offer" if order.is_buy else "bid"
    return (
        f"{dollars(limit)} is more than {dollars(width)} through the national best {side_name} of "
        f"{dollars(quoted)} (Limit Order Protection, Rule 4757(c))"
    )


def remark_on_protection(market: Market, order: Order, rejection: Rejection) -> None:
    market.emit(Notice(f"{_name(order)}: Nasdaq would have refused it: {rejection.why}. {HINT}"))


def peg_collar(market: Market, order: Order) -> Price:
    """Rule 4703(d): the worst price at which a peg that arrives now may ever trade, or 0."""
    quoted, rules = national_quote(order.stock).facing(order.is_buy), market.rules
    if quoted is None:
        return 0
    width = max(floor(percent(rules.peg_collar_percent, quoted)), rules.peg_collar_floor)
    return max(0, quoted + width if order.is_buy else quoted - width)


def collar_stops(market: Market, order: Order, reach: Price) -> bool:
    if not order.collar or (reach <= order.collar if order.is_buy else reach >= order.collar):
        return False
    if not market.rules.protections:
        why = f"it could trade beyond its collar of {dollars(order.collar)} (Rule 4703(d))"
        market.emit(
            Notice(f"{_name(order)}: Nasdaq would have refused to go on with it: {why}. {HINT}")
        )
        order.collar = 0
    return market.rules.protections


def arm_short_sale_trigger(market: Market, stock: Stock) -> None:
    """Rule 4763(b) and (c): from the end of the Opening Cross, in a stock that Nasdaq lists."""
    if (close := stock.listing.previous_close) and not stock.listing.is_listed_elsewhere:
        kept = 100 - market.rules.short_sale_decline_percent
        stock.short_sale_trigger = floor(percent(kept, close))


def would_start_price_test(market: Market, stock: Stock, price: Price) -> bool:
    """Whether a trade at that price would turn the short sale price test on."""
    is_armed = market.rules.protections and stock.short_sale_state == "none"
    return is_armed and price <= stock.short_sale_trigger and _may_trigger(market, stock)


def _may_trigger(market: Market, stock: Stock) -> bool:
    """Our choice: a trade counts in market hours only. A capture sends its own trigger."""
    return market.phase == "market" and stock not in market.recorded


def trigger_short_sale_test(market: Market, stock: Stock) -> None:
    """A trade has reached the Trigger Price."""
    price, stock.short_sale_trigger = stock.short_sale_trigger, 0
    if not _may_trigger(market, stock) or stock.short_sale_state == "triggered":
        return
    if market.rules.protections:
        stock.short_sale_state = "triggered"
        market.emit(ShortSaleStateChanged(stock, "triggered"))
    elif stock.short_sale_state == "none":
        would = "Nasdaq would have started the short sale price test (Rule 4763(c))"
        market.emit(Notice(f"{stock.symbol} traded at or below {dollars(price)}: {would}. {HINT}"))


def _name(order: Order) -> str:
    return f"{order.desk.name}: order {order.token!a} in {order.stock.symbol}"
