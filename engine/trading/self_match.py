"""Self-match prevention: Rule 4757(a)(4). The incoming order's strategy decides."""

from ..events import SelfMatchPrevented
from ..market import Market
from ..orders import Order
from ..prices import Price
from .resting import shrink


def is_self_match(resting: Order, incoming: Order) -> bool:
    """Both need the same level, unless one of them opts for any."""
    ours, theirs = incoming.attributes.self_match, resting.attributes.self_match
    if not (ours and theirs) or ours.action == "follow" or ours.group != theirs.group:
        return False
    return any(
        ours.level in (None, level)
        and theirs.level in (None, level)
        and party == theirs.parties[level]
        for level, party in enumerate(ours.parties)
    )


def prevent(market: Market, resting: Order, incoming: Order, price: Price) -> None:
    strategy = incoming.attributes.self_match
    assert strategy
    prevented = min(resting.leaves, incoming.leaves)
    off_resting = off_incoming = prevented
    if strategy.action in ("cancel_oldest", "cancel_newest"):
        # With discretion or Trade Now, the taker may be the older one.
        takes_resting = (strategy.action == "cancel_oldest") == (resting.time < incoming.time)
        off_resting, off_incoming = (resting.leaves, 0) if takes_resting else (0, incoming.leaves)
    for order, shares in ((resting, off_resting), (incoming, off_incoming)):
        if shares:
            order.executed += shares  # They count towards a replace chain's total.
            market.emit(
                SelfMatchPrevented(order, shares, prevented, price, order is resting, strategy)
            )
    if off_resting:
        shrink(market, resting, off_resting)
    incoming.leaves -= off_incoming
