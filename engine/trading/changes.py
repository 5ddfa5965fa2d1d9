"""Replace, cancel and modify, as OUCH defines them.

In all three, `shares` is the total for the order's whole chain, so earlier fills count towards it.
OUCH says so of Replace; for Cancel and Modify it is our choice.
"""

from ..events import (
    Canceled,
    CancelRefused,
    Displayed,
    Ignored,
    Modified,
    Redisplayed,
    Removed,
    Replaced,
)
from ..market import Market
from ..orders import Order, Rejection, Side
from .checks import check, lock_on
from .entry import admit, place
from .resting import cancel_rest, lift, shrink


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
    old.stock.settle()


def join_into_replace(market: Market, first: int) -> None:
    """A delete and an add with nothing in between go out as one replace."""
    match market.events[first:]:
        case [Removed(stock, previous), Displayed(_, feed_id, shares, price)]:
            market.events[first:] = [Redisplayed(stock, previous, feed_id, shares, price)]


def cancel(market: Market, order: Order, shares: int) -> None:
    """Cut the order down to `shares`. What is left keeps its priority."""
    surplus = order.leaves - max(0, shares - order.executed)
    if surplus <= 0:
        market.emit(Ignored(order, f"a cancel down to {shares:,} {_sizes(order)} cuts nothing"))
    elif why := lock_on(market, order):
        market.emit(CancelRefused(order, why))
    else:
        market.emit(Canceled(order, surplus, "user"))
        shrink(market, order, surplus)
        order.stock.settle()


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
