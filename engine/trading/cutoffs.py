"""The cut-offs for orders for the open and the close: Rule 4702(b)(8) to (13) and (17)."""

from msgspec.structs import replace

from ..market import Market
from ..orders import Order, Rejection
from ..prices import Price, dollars, nearest_tick, tick_ceiling, tick_floor
from ..times import format_time


def check_on_cross(market: Market, order: Order) -> Rejection | None:
    """Return the reason to reject an order for the open or the close at this time, or None."""
    assert order.cross == "open" or order.cross == "close"
    cutoffs = market.rules.cutoffs(order.cross)
    now = market.now
    if now >= cutoffs.cross:
        return _too_late(f"the {order.cross}", cutoffs.cross)
    if order.attributes.imbalance_only:
        return None if order.limit else Rejection("price", "an imbalance-only order needs a limit")
    if now < cutoffs.orders:
        return None
    if order.limit is None:
        return _too_late(f"market-on-{order.cross} orders", cutoffs.orders)
    if now >= cutoffs.late_orders:
        if order.cross == "open" and order.time_in_force != "ioc":
            return None  # It is taken as an imbalance-only order.
        return _too_late(f"limit-on-{order.cross} orders", cutoffs.late_orders)
    cap = _late_cap(market, order)
    if cap is None:
        return Rejection(
            "no_reference",
            f"a late limit-on-{order.cross} order needs a reference price, and there is none",
        )
    if order.desk.rejects_late_orders and cap != order.limit and order.accepts(cap):
        return Rejection("too_aggressive", f"a late order may not be priced through {dollars(cap)}")
    return None


def is_past_its_cross(market: Market, order: Order) -> bool:
    """Whether this is a limit-on-close order that came after the close, and can live on.

    Such an order is taken, and its on-close flag is ignored: Rule 4702(b)(12)(B).
    """
    return (
        order.cross == "close"
        and market.now >= market.rules.market_close
        and (order.outlives_its_cross or order.time_in_force == "day")
        and not (order.limit is None or order.attributes.imbalance_only)
        and not order.desk.is_house  # The house gets an error, as its stored commands expect.
    )


def _too_late(what: str, cutoff: int) -> Rejection:
    """Return the rejection of an order that came after a cut-off."""
    return Rejection("cross", f"the cut-off for {what} was {format_time(cutoff)}")


def admit_on_cross(market: Market, order: Order) -> None:
    """Reprice a late order to its cap, or treat a very late one as imbalance-only."""
    assert order.cross == "open" or order.cross == "close"
    cutoffs = market.rules.cutoffs(order.cross)
    if order.attributes.imbalance_only or market.now < cutoffs.orders:
        return
    if market.now >= cutoffs.late_orders:
        order.attributes = replace(order.attributes, imbalance_only=True)
    elif (cap := _late_cap(market, order)) and order.accepts(cap):
        order.price = order.limit = cap  # Our choice: it keeps this price after the cross.


def _late_cap(market: Market, order: Order) -> Price | None:
    """Return the most aggressive price that a late limit-on-cross order may have.

    That is the more generous of the reference prices recorded for the cross. For the open, the
    previous close counts as one. Return None if there is no such price.
    """
    stock = order.stock
    listing = stock.listing
    waiting = stock.cross_book(order.cross)
    caps = [price for _, price in waiting.late_caps]
    # Rule 4752(a)(8): a new ETP's offering price stands in for the previous close.
    previous_close = listing.base_price if listing.is_etp else listing.previous_close
    if order.cross == "open" and previous_close:
        caps.append(previous_close)
    elif order.cross == "close" and stock.halt:
        # Rule 4754(b)(6)(F): those from before a pause count. (7)(F): none, if halted by 15:50.
        began = stock.halt.began
        if stock.halt.state == "paused" or began <= market.rules.cutoffs("close").cancels:
            caps = [price for time, price in waiting.late_caps if time < began]
    if not caps:
        return None
    cap = max(caps) if order.is_buy else min(caps)
    if waiting.imbalance_side == "buy":
        return tick_ceiling(cap)
    if waiting.imbalance_side == "sell":
        return tick_floor(cap)
    return nearest_tick(cap)


def check_extended_close(order: Order) -> Rejection | None:
    """Return the reason to reject an order for the Extended Trading Close, or None."""
    price = order.stock.on_close.extended_price
    if price is None:
        why = "the Extended Trading Close lasts five minutes from a Nasdaq listing's Closing Cross"
        return Rejection("cross", why)
    if order.limit is None or not order.accepts(price):
        return Rejection(
            "price", f"it needs a limit that allows the closing price, {dollars(price)}"
        )
    return None


def locked_since(market: Market, order: Order) -> int | None:
    """Return the cut-off that locked this order in for its cross, or None if it is still free."""
    if order.cross == "open" or order.cross == "close":
        cutoff = market.rules.cutoffs(order.cross).cancels
        return cutoff if market.now >= cutoff else None
    return None
