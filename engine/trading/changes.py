"""Replace, cancel and modify, as OUCH defines them.

In all three, `shares` is the total for the order's whole chain, so earlier fills count towards it.
OUCH says so of Replace; for Cancel and Modify it is our choice.
"""

from msgspec import structs

from ..events import (
    Canceled,
    CancelPending,
    CancelRefused,
    Ignored,
    Modified,
    Replaced,
    Repriced,
)
from ..market import Market
from ..orders import CancelReason, Order, Rejection, Side
from ..prices import MARKET_BUY
from ..stock import Stock
from .checks import check, lock_on
from .entry import admit, place, track
from .pricing import short_sale_floor
from .resting import cancel_rest, join_into_replace, lift, shrink


class LateCancels:
    """Of orders that are locked in."""

    def __init__(self) -> None:
        self.pending: dict[Order, CancelReason] = {}
        self.refused: set[Order] = set()


def replace(market: Market, old: Order, new: Order | Rejection) -> None:
    """The replacement always loses time priority. An invalid one cancels the old order."""
    rejection = new if isinstance(new, Rejection) else check(market, new)
    if rejection:
        cancel_rest(market, old, "user", f"its replacement is invalid: {rejection.why}")
        old.stock.settle()
        return
    assert isinstance(new, Order)
    price = admit(market, new)
    new.executed = old.executed
    new.leaves = max(0, new.leaves - old.executed)
    market.emit(Replaced(new, new.id, new.leaves, price, old))
    first = len(market.events)
    lift(market, old)
    old.leaves = 0
    if new.leaves:
        place(market, new)
    if new.display == old.display:  # ITCH carries the attribution over.
        join_into_replace(market, first)
    track(market, new)
    old.stock.settle()


def cancel(market: Market, order: Order, shares: int, reason: CancelReason = "user") -> None:
    """Cut the order down to `shares`. What is left keeps its priority."""
    surplus = order.leaves - max(0, shares - order.executed)
    if surplus <= 0:
        market.emit(Ignored(order, f"a cancel down to {shares:,} {_sizes(order)} cuts nothing"))
    elif why := lock_on(market, order):
        _cancel_too_late(market, order, why, reason if surplus == order.leaves else None)
    else:
        market.emit(Canceled(order, surplus, reason))
        shrink(market, order, surplus)
        order.stock.settle()


def _cancel_too_late(market: Market, order: Order, why: str, whole: CancelReason | None) -> None:
    """A whole cancel waits for the lock to end. Each reply is sent once."""
    late = order.stock.kept(LateCancels)
    if order in (late.pending if whole else late.refused):
        market.emit(Ignored(order, f"a repeated cancel has had its answer: {why}"))
    elif whole:
        late.pending[order] = whole
        market.emit(CancelPending(order, why))
    else:
        late.refused.add(order)
        market.emit(CancelRefused(order, why))


def finish_cancels(market: Market, stock: Stock) -> None:
    """Carry out the pending cancels whose lock has ended."""
    pending = stock.kept(LateCancels).pending
    for order in list(pending):
        if order.leaves and not lock_on(market, order):
            cancel_rest(market, order, pending.pop(order))


def modify(market: Market, order: Order, side: Side, shares: int) -> None:
    """Change the kind of sale or the size. The order keeps its priority, unless it grows."""
    leaves = max(0, shares - order.executed)
    if (side == "buy") != order.is_buy:
        market.emit(Ignored(order, "a modify cannot change between buying and selling"))
    elif leaves > order.leaves and not order.desk.may_grow:
        market.emit(Ignored(order, f"a modify cannot raise the size to {shares:,} {_sizes(order)}"))
    elif why := lock_on(market, order):
        market.emit(Ignored(order, f"a modify came too late: {why}"))
    elif side == "short" != order.side and _fails_price_test(order):
        market.emit(Ignored(order, "as a short sale it would fail the short sale price test"))
    elif leaves > order.leaves:
        _grow(market, order, side, shares)
    else:
        order.side = side
        market.emit(Modified(order, side, leaves))
        if leaves < order.leaves:
            shrink(market, order, order.leaves - leaves)
            order.stock.settle()


def _grow(market: Market, order: Order, side: Side, shares: int) -> None:
    """Our choice: it takes a new number, which a Priority Update reports."""
    if rejection := check(market, structs.replace(order, side=side, leaves=shares)):
        market.emit(Ignored(order, f"a modify cannot raise the size: {rejection.why}"))
        return
    order.side, order.id = side, market.next_id()
    market.emit(Modified(order, side, shares - order.executed))
    is_market = order.limit is None and not order.attributes.peg
    market.emit(Repriced(order, order.id, MARKET_BUY if is_market else order.price))
    first = len(market.events)
    lift(market, order)
    order.leaves, order.time = shares - order.executed, order.id
    place(market, order)
    join_into_replace(market, first)
    order.stock.settle()


def _fails_price_test(order: Order) -> bool:
    is_trading = order.cross is None and order.stock.halt is None
    return is_trading and order.price < short_sale_floor(order.stock)


def _sizes(order: Order) -> str:
    return f"shares ({order.executed:,} executed, {order.leaves:,} open)"
