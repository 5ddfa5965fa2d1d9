"""Replace, cancel and modify, as OUCH defines them.

In all three, `shares` is the total for the order's whole chain, so earlier fills count towards it.
OUCH says so of Replace; for Cancel and Modify it is our choice.
"""

from collections.abc import Callable
from functools import partial

from msgspec import structs

from ..events import (
    Canceled,
    CancelPending,
    CancelRefused,
    Held,
    Ignored,
    Modified,
    Replaced,
    Repriced,
)
from ..market import Market
from ..orders import CancelReason, Order, Rejection, Side
from ..prices import MARKET_BUY
from ..stock import Stock
from ..times import clock
from .admission import admit
from .checks import check, check_replaceable, lock_on
from .entry import follower, place, start_lifetime
from .following import is_told_no_price
from .protections import protection_against, remark_on_protection
from .quotes import is_shown_at_bid, permitted_price
from .resting import cancel_rest, join_into_replace, lift_unseen, park, shrink

Answer = Callable[[Replaced], None]


class LateCancels:
    """Of orders that are locked in."""

    def __init__(self) -> None:
        self.pending: dict[Order, CancelReason] = {}
        self.refused: set[Order] = set()
        self.held: dict[Order, int] = {}  # The least size that a held cancel leaves
        self.replaced: set[Order] = set()  # A replace of each is held.


def replace(
    market: Market, old: Order, new: Order | Rejection, answer: Answer | None = None
) -> None:
    """The replacement always loses time priority. An invalid one cancels the old order.

    Its Replaced bears the `answer`, since the request may be held for some minutes.
    """
    if is_held(market, old):
        if old in (replaced := old.stock.kept(LateCancels).replaced):
            market.emit(Ignored(old, "a replace of it is already held"))
            return
        replaced.add(old)
        if isinstance(new, Order):
            new.desk.held[new.token] = new
            old.stock.on_open.held.append(partial(_forget_held, new))
        on_arrival = _fault(market, new)

        def carry_out(order: Order) -> None:
            # A stop that began meanwhile does not undo a request that came before it.
            fault = on_arrival if check_replaceable(market, order) else _fault(market, new)
            _replace(market, order, fault or new, answer)

        _hold(market, old, "replace", carry_out)
    else:
        _replace(market, old, _fault(market, new) or new, answer)


def _fault(market: Market, new: Order | Rejection) -> Rejection | None:
    return new if isinstance(new, Rejection) else check(market, new)


def _replace(market: Market, old: Order, new: Order | Rejection, answer: Answer | None) -> None:
    if isinstance(new, Rejection):
        cancel_rest(market, old, "user", f"its replacement is invalid: {new.why}")
        old.stock.settle()
        return
    unheeded = protection_against(market, new)
    news = lift_unseen(old)  # First, or a peg might follow the very order that it replaces.
    new.executed = old.executed
    new.leaves = max(0, new.leaves - old.executed)
    price = admit(market, new)
    market.emit(Replaced(new, new.id, new.leaves, price, old, answer))
    if unheeded:
        remark_on_protection(market, new, unheeded)
    first = len(market.events)
    market.events += news
    old.leaves = 0
    if new.leaves:
        _place_last(market, new)
    if new.display == old.display:  # ITCH carries the attribution over.
        join_into_replace(market, first)
    start_lifetime(market, new)
    old.stock.settle()


def _place_last(market: Market, order: Order) -> None:
    """Rule 4752(c): after a held change it joins the book behind the orders that waited."""
    if order.stock.on_open.is_carrying_out and order.cross is None:
        park(order, order.stock.on_open.early)
    else:
        place(market, order)


def cancel(market: Market, order: Order, shares: int, reason: CancelReason = "user") -> None:
    """Cut the order down to `shares`. What is left keeps its priority."""
    surplus = order.leaves - max(0, shares - order.executed)
    if is_held(market, order):
        _hold_cancel(market, order, shares, reason)
    elif surplus <= 0:
        market.emit(Ignored(order, f"a cancel down to {shares:,} {_sizes(order)} cuts nothing"))
    elif why := lock_on(market, order):
        _cancel_too_late(market, order, why, reason if surplus == order.leaves else None)
    else:
        market.emit(Canceled(order, surplus, reason))
        shrink(market, order, surplus)
        order.stock.settle()


def is_held(market: Market, order: Order) -> bool:
    """Rule 4752(a)(10): from 09:25, a change to a day order waits for the end of the cross."""
    if order.stock.on_open.is_over or market.now < market.rules.cutoffs("open").cancels:
        return False
    is_day = order.time_in_force == "day" and order.cross is None
    return order.resting_in is None or (is_day and market.phase == "pre_market")


def _hold(market: Market, order: Order, request: str, change: Callable[[Order], None]) -> None:
    def carry_out() -> None:
        if found := order.desk.orders.get(order.token):
            change(found)
        else:
            market.emit(
                Ignored(order, f"a {request} that was held finds the order done or replaced")
            )

    order.stock.on_open.held.append(carry_out)
    market.emit(Held(order, f"a {request} of a day order waits from {_held_from(market)}"))


def _forget_held(order: Order) -> None:
    order.desk.held.pop(order.token, None)


def _hold_cancel(market: Market, order: Order, shares: int, reason: CancelReason) -> None:
    held = order.stock.kept(LateCancels).held
    if held.get(order, shares + 1) <= shares:
        market.emit(Ignored(order, "a cancel that cuts as much is already held"))
        return
    held[order] = shares
    if not shares and order.resting_in:
        market.emit(CancelPending(order, f"changes to day orders wait from {_held_from(market)}"))
    _hold(market, order, "cancel", partial(cancel, market, shares=shares, reason=reason))


def _held_from(market: Market) -> str:
    return clock(market.rules.cutoffs("open").cancels)


def carry_out_held(stock: Stock) -> None:
    """The Opening Cross is over."""
    held, stock.on_open.held, stock.on_open.is_over = stock.on_open.held, [], True
    stock.on_open.is_carrying_out = True
    for carry_out in held:
        carry_out()
    stock.on_open.is_carrying_out = False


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
    elif is_held(market, order):
        if (held := order.stock.kept(LateCancels).held).get(order):
            del held[order]  # It may grow again.
        _hold(market, order, "modify", partial(modify, market, side=side, shares=shares))
    elif leaves > order.leaves and not order.desk.may_grow:
        market.emit(Ignored(order, f"a modify cannot raise the size to {shares:,} {_sizes(order)}"))
    elif why := lock_on(market, order):
        market.emit(Ignored(order, f"a modify came too late: {why}"))
    elif side == "short" != order.side and _fails_price_test(order):
        why = "as a short sale it is below the Permitted Price"  # Rules 4756(a)(3), 4763(e)(3)
        cancel_rest(market, order, "regulatory", why)
        order.stock.settle()
    elif leaves > order.leaves:
        _grow(market, order, side, shares)
    else:
        assert order.resting_in
        was_short = order.side == "short"
        if side == "short" and not was_short:
            order.was_shown_at_bid = is_shown_at_bid(order)
        order.side = side
        order.resting_in.tell(order)
        market.emit(Modified(order, side, leaves))
        if leaves < order.leaves:
            shrink(market, order, order.leaves - leaves)
        if was_short and side != "short":
            _free_from_price_test(market, order)
        order.stock.settle()


def _free_from_price_test(market: Market, order: Order) -> None:
    """Reprice an order that the short sale price test no longer binds.

    A peg goes back to its peg, and an IOC in a halt to its limit. Others keep their prices.
    """
    stock = order.stock
    if stock.short_sale_state == "none" or not order.is_on_book:
        return
    if is_told_no_price(order) or (order.attributes.has_moving_peg and stock.is_trading):
        follower(market, stock).move([order])


def _grow(market: Market, order: Order, side: Side, shares: int) -> None:
    """Our choice: it takes a new number, which a Priority Update reports."""
    if rejection := check(market, structs.replace(order, side=side, leaves=shares)):
        market.emit(Ignored(order, f"a modify cannot raise the size: {rejection.why}"))
        return
    news = lift_unseen(order)
    order.side, order.leaves = side, shares - order.executed
    price = admit(market, order)
    market.emit(Modified(order, side, order.leaves))
    market.emit(Repriced(order, order.id, price or MARKET_BUY))
    first = len(market.events)
    market.events += news
    _place_last(market, order)
    join_into_replace(market, first)
    order.stock.settle()


def _fails_price_test(order: Order) -> bool:
    """Whether the order is below the Permitted Price, wherever it waits. A market order is."""
    return max(order.price, order.limit or 0) < permitted_price(order.stock)


def _sizes(order: Order) -> str:
    return f"shares ({order.executed:,} executed, {order.leaves:,} open)"
