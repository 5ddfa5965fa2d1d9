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
from ..times import format_time
from .admission import admit
from .checks import check_replaceable, find_rejection, lock_reason
from .entry import ensure_repricer, place, start_lifetime
from .protections import log_waived_rejection, protection_against
from .quotes import is_shown_at_bid, permitted_price
from .repricing import is_repriced_silently
from .resting import cancel_remainder, join_into_replace, park, remove_unpublished, shrink

ReplaceReply = Callable[[Replaced], None]  # Sends the owner the reply to its replace request.


class LateRequests:
    """One stock's requests that came while their orders were locked in, or held for the open."""

    def __init__(self) -> None:
        # Full cancels that wait for a lock to end
        self.pending_cancels: dict[Order, CancelReason] = {}
        self.refused_cancels: set[Order] = set()  # Orders whose partial cancel has been refused
        # The smallest size that a held cancel leaves each order
        self.held_cancels: dict[Order, int] = {}
        self.held_replaces: set[Order] = set()  # Orders with a held replace


def replace(
    market: Market, old: Order, new: Order | Rejection, answer: ReplaceReply | None = None
) -> None:
    """Replace `old` with `new`, which loses time priority. An invalid `new` cancels `old`.

    The `Replaced` event carries `answer`, since the request may be held for some minutes.
    """
    if is_held(market, old):
        _hold_replace(market, old, new, answer)
    else:
        _replace(market, old, _check_replacement(market, new) or new, answer)


def _hold_replace(
    market: Market, old: Order, new: Order | Rejection, answer: ReplaceReply | None
) -> None:
    """Put off a replace until after the Opening Cross. An order can have only one held."""
    replaced = old.stock.rule_state(LateRequests).held_replaces
    if old in replaced:
        market.emit(Ignored(old, "a replace of it is already held"))
        return
    replaced.add(old)
    if isinstance(new, Order):
        new.desk.held[new.token] = new
        old.stock.on_open.held_changes.append(partial(_forget_held, new))
    rejection_on_arrival = _check_replacement(market, new)

    def carry_out(order: Order) -> None:
        if check_replaceable(market, order):
            # A halt that began meanwhile does not undo a request that came before it.
            rejection = rejection_on_arrival
        else:
            rejection = _check_replacement(market, new)
        _replace(market, order, rejection or new, answer)

    _hold_request(market, old, "replace", carry_out)


def _check_replacement(market: Market, new: Order | Rejection) -> Rejection | None:
    """Return why the replacement is invalid, or None. The port may have rejected it already."""
    return new if isinstance(new, Rejection) else find_rejection(market, new)


def _replace(
    market: Market, old: Order, new: Order | Rejection, answer: ReplaceReply | None
) -> None:
    """Carry out a replace now, or cancel the old order if `new` is a rejection."""
    if isinstance(new, Rejection):
        cancel_remainder(market, old, "user", f"its replacement is invalid: {new.why}")
        old.stock.settle()
        return
    waived_rejection = protection_against(market, new)
    # The old order goes first, or a peg might follow the very order that it replaces.
    removals = remove_unpublished(old)
    new.executed = old.executed
    new.leaves = max(0, new.leaves - old.executed)
    price = admit(market, new)
    market.emit(Replaced(new, new.id, new.leaves, price, old, answer))
    if waived_rejection:
        log_waived_rejection(market, new, waived_rejection)
    first_event = len(market.events)
    market.events += removals
    old.leaves = 0
    if new.leaves:
        _place_changed_order(market, new)
    if new.display == old.display:  # ITCH carries the attribution over.
        join_into_replace(market, first_event)
    start_lifetime(market, new)
    old.stock.settle()


def _place_changed_order(market: Market, order: Order) -> None:
    """Place an order that a change has renumbered.

    After a held change it joins the book behind the orders that waited for the open: Rule 4752(c).
    """
    if order.stock.on_open.is_running_held_changes and order.cross is None:
        park(order, order.stock.on_open.early)
    else:
        place(market, order)


def cancel(market: Market, order: Order, shares: int, reason: CancelReason = "user") -> None:
    """Cut the order down to `shares`, or with 0 cancel all of it. What is left keeps its priority.

    If the order is locked in, or its changes are held for the open, the cancel waits or is refused.
    """
    surplus = order.leaves - max(0, shares - order.executed)
    if is_held(market, order):
        _hold_cancel(market, order, shares, reason)
    elif surplus <= 0:
        market.emit(
            Ignored(order, f"a cancel down to {shares:,} {_describe_sizes(order)} cuts nothing")
        )
    elif why := lock_reason(market, order):
        _cancel_too_late(market, order, why, reason, is_full=surplus == order.leaves)
    else:
        market.emit(Canceled(order, surplus, reason))
        shrink(market, order, surplus)
        order.stock.settle()


def is_held(market: Market, order: Order) -> bool:
    """Whether a change to the order must wait for the end of the Opening Cross.

    From 09:25, changes to day orders do: Rule 4752(a)(10).
    """
    if order.stock.on_open.is_over or market.now < market.rules.cutoffs("open").cancels:
        return False
    is_day = order.time_in_force == "day" and order.cross is None
    return order.resting_in is None or (is_day and market.phase == "pre_market")


def _hold_request(
    market: Market, order: Order, request: str, change: Callable[[Order], None]
) -> None:
    """Queue `change` for after the Opening Cross. It is ignored if the order is gone by then."""

    def carry_out() -> None:
        if open_order := order.desk.orders.get(order.token):
            change(open_order)
        else:
            market.emit(
                Ignored(order, f"a {request} that was held finds the order done or replaced")
            )

    order.stock.on_open.held_changes.append(carry_out)
    market.emit(Held(order, f"a {request} of a day order waits from {_hold_cutoff_text(market)}"))


def _forget_held(order: Order) -> None:
    """Drop a held replacement from its owner's records, just before the replace runs."""
    order.desk.held.pop(order.token, None)


def _hold_cancel(market: Market, order: Order, shares: int, reason: CancelReason) -> None:
    """Put off a cancel until after the Opening Cross, unless one as deep is already held."""
    held = order.stock.rule_state(LateRequests).held_cancels
    if order in held and held[order] <= shares:
        market.emit(Ignored(order, "a cancel that cuts as much is already held"))
        return
    held[order] = shares
    if not shares and order.resting_in:
        market.emit(
            CancelPending(order, f"changes to day orders wait from {_hold_cutoff_text(market)}")
        )
    _hold_request(market, order, "cancel", partial(cancel, market, shares=shares, reason=reason))


def _hold_cutoff_text(market: Market) -> str:
    """Return the time from which changes to day orders are held, as text for the log."""
    return format_time(market.rules.cutoffs("open").cancels)


def run_held_changes(stock: Stock) -> None:
    """Mark the stock's Opening Cross as over, and run the changes that were held for it."""
    held = stock.on_open.held_changes
    stock.on_open.held_changes = []
    stock.on_open.is_over = True
    stock.on_open.is_running_held_changes = True
    for carry_out in held:
        carry_out()
    stock.on_open.is_running_held_changes = False


def _cancel_too_late(
    market: Market, order: Order, why: str, reason: CancelReason, is_full: bool
) -> None:
    """Answer a cancel of an order that is locked in. Each reply is sent only once.

    A full cancel waits for the lock to end. A partial one is refused.
    """
    late = order.stock.rule_state(LateRequests)
    already_answered = late.pending_cancels if is_full else late.refused_cancels
    if order in already_answered:
        market.emit(Ignored(order, f"a repeated cancel has had its answer: {why}"))
    elif is_full:
        late.pending_cancels[order] = reason
        market.emit(CancelPending(order, why))
    else:
        late.refused_cancels.add(order)
        market.emit(CancelRefused(order, why))


def finish_cancels(market: Market, stock: Stock) -> None:
    """Carry out the pending cancels whose lock has ended."""
    pending = stock.rule_state(LateRequests).pending_cancels
    for order in list(pending):
        if order.leaves and not lock_reason(market, order):
            cancel_remainder(market, order, pending.pop(order))


def modify(market: Market, order: Order, side: Side, shares: int) -> None:
    """Change the kind of sale or the size. The order keeps its priority, unless it grows.

    An order that becomes a short sale below the Permitted Price is cancelled.
    """
    leaves = max(0, shares - order.executed)
    if (side == "buy") != order.is_buy:
        market.emit(Ignored(order, "a modify cannot change between buying and selling"))
    elif is_held(market, order):
        held_cancels = order.stock.rule_state(LateRequests).held_cancels
        if held_cancels.get(order):
            del held_cancels[order]  # The order may grow again, so a later cancel is no repeat.
        _hold_request(market, order, "modify", partial(modify, market, side=side, shares=shares))
    elif leaves > order.leaves and not order.desk.may_grow:
        market.emit(
            Ignored(order, f"a modify cannot raise the size to {shares:,} {_describe_sizes(order)}")
        )
    elif why := lock_reason(market, order):
        market.emit(Ignored(order, f"a modify came too late: {why}"))
    elif side == "short" and order.side != "short" and _fails_price_test(order):
        why = "as a short sale it is below the Permitted Price"  # Rules 4756(a)(3), 4763(e)(3)
        cancel_remainder(market, order, "regulatory", why)
        order.stock.settle()
    elif leaves > order.leaves:
        _grow(market, order, side, shares)
    else:
        assert order.resting_in
        was_short = order.side == "short"
        if side == "short" and not was_short:
            order.was_shown_at_bid = is_shown_at_bid(order)
        order.side = side
        order.resting_in.notify_watchers(order)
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
    if is_repriced_silently(order) or (order.attributes.has_moving_peg and stock.is_trading):
        ensure_repricer(market, stock).move([order])


def _grow(market: Market, order: Order, side: Side, shares: int) -> None:
    """Raise the order's size, at the cost of its time priority.

    Our choice: it takes a new number, which a Priority Update reports.
    """
    if rejection := find_rejection(market, structs.replace(order, side=side, leaves=shares)):
        market.emit(Ignored(order, f"a modify cannot raise the size: {rejection.why}"))
        return
    removals = remove_unpublished(order)
    order.side = side
    order.leaves = shares - order.executed
    price = admit(market, order)
    market.emit(Modified(order, side, order.leaves))
    market.emit(Repriced(order, order.id, price or MARKET_BUY))
    first_event = len(market.events)
    market.events += removals
    _place_changed_order(market, order)
    join_into_replace(market, first_event)
    order.stock.settle()


def _fails_price_test(order: Order) -> bool:
    """Whether the order is below the Permitted Price, wherever it waits. A market order is."""
    return max(order.price, order.limit or 0) < permitted_price(order.stock)


def _describe_sizes(order: Order) -> str:
    """Return the end of a log line that gives the order's executed and open shares."""
    return f"shares ({order.executed:,} executed, {order.leaves:,} open)"
