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
    off_resting, off_incoming = {
        "cancel_oldest": (resting.leaves, 0),
        "cancel_newest": (0, incoming.leaves),
    }.get(strategy.action, (prevented, prevented))
    for order, shares in ((resting, off_resting), (incoming, off_incoming)):
        if shares:
            order.executed += shares  # They count towards a replace chain's total.
            market.emit(
                SelfMatchPrevented(order, shares, prevented, price, order is resting, strategy)
            )
    if off_resting:
        shrink(market, resting, off_resting)
    incoming.leaves -= off_incoming
