"""Self-match prevention: Rule 4757(a)(4). The incoming order's strategy decides."""

from ..events import SelfMatchPrevented
from ..market import Market
from ..orders import Order, SelfMatch
from ..prices import Price
from .resting import shrink

Party = tuple[str, int, str]  # An AIQ group, a level, and the firm, organization or affiliate


def parties_of(strategy: SelfMatch) -> list[Party]:
    """Return the parties that an order counts as: one, or all three if it names no level."""
    return [
        (strategy.group, level, party)
        for level, party in enumerate(strategy.parties)
        if strategy.level in (None, level)
    ]


def is_self_match(resting: Order, incoming: SelfMatch | None) -> bool:
    """Whether an incoming order with that strategy may not trade with the resting one."""
    theirs = resting.attributes.self_match
    if not (incoming and theirs) or incoming.action == "follow":
        return False
    return not set(parties_of(incoming)).isdisjoint(parties_of(theirs))


def prevent_self_match(market: Market, resting: Order, incoming: Order, price: Price) -> None:
    """Cancel shares from one or both orders in place of their trade, as the incoming one asks."""
    strategy = incoming.attributes.self_match
    assert strategy
    prevented = min(resting.leaves, incoming.leaves)
    off_resting = off_incoming = prevented
    if strategy.action in ("cancel_oldest", "cancel_newest"):
        # With discretion or Trade Now, the taker may be the older one.
        is_resting_older = resting.time < incoming.time
        if strategy.action == "cancel_oldest":
            cancels_resting = is_resting_older
        else:
            cancels_resting = not is_resting_older
        off_resting = resting.leaves if cancels_resting else 0
        off_incoming = 0 if cancels_resting else incoming.leaves
    for order, shares in ((resting, off_resting), (incoming, off_incoming)):
        if shares:
            order.executed += shares  # They count towards a replace chain's total.
            market.emit(
                SelfMatchPrevented(order, shares, prevented, price, order is resting, strategy)
            )
    if off_resting:
        shrink(market, resting, off_resting)
    incoming.leaves -= off_incoming
