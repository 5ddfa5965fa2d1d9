"""Replace, cancel and modify, as OUCH defines them.

In all three, `shares` is the total for the order's whole chain, so earlier fills count towards it.
OUCH says so of Replace; for Cancel and Modify it is our choice.
"""

from ..events import (
    Canceled,
    CancelPending,
    CancelRefused,
    Ignored,
    Modified,
    Replaced,
)
from ..market import Market
from ..orders import CancelReason, Order, Rejection, Side
from .checks import check, lock_on
from .cutoffs import cross_book, locked_since
from .entry import admit, place, track
from .resting import cancel_rest, join_into_replace, lift, shrink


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
        _cancel_too_late(market, order, why, is_whole=surplus == order.leaves)
    else:
        market.emit(Canceled(order, surplus, reason))
        shrink(market, order, surplus)
        order.stock.settle()


def _cancel_too_late(market: Market, order: Order, why: str, is_whole: bool) -> None:
    """A whole cancel of a cross order waits for the cross. Each reply is sent once."""
    if not locked_since(market, order):
        market.emit(CancelRefused(order, why))
        return
    waiting = cross_book(order)
    told = waiting.cancels_pending if is_whole else waiting.cancels_refused
    if order in told:
        market.emit(Ignored(order, f"a repeated cancel has had its answer: {why}"))
    else:
        told.add(order)
        market.emit(CancelPending(order, why) if is_whole else CancelRefused(order, why))


def modify(market: Market, order: Order, side: Side, shares: int) -> None:
    """Change the kind of sale or cut the size. The order keeps its priority."""
    leaves = max(0, shares - order.executed)
    if (side == "buy") != order.is_buy:
        market.emit(Ignored(order, "a modify cannot change between buying and selling"))
    elif leaves > order.leaves:
        market.emit(Ignored(order, f"a modify cannot raise the size to {shares:,} {_sizes(order)}"))
    elif why := lock_on(market, order):
        market.emit(Ignored(order, f"a modify came too late: {why}"))
    else:
        order.side = side
        market.emit(Modified(order, side, leaves))
        if leaves < order.leaves:
            shrink(market, order, order.leaves - leaves)
            order.stock.settle()


def _sizes(order: Order) -> str:
    return f"shares ({order.executed:,} executed, {order.leaves:,} open)"
