"""Liquidity flags, which both OUCH versions share."""

from ....engine.events import Filled
from ....engine.orders import Order

CROSS_FLAGS = {"halt": "K", "launch": "H", "open": "O", "close": "C"}
IMBALANCE_ONLY_FLAGS = {"open": "M", "close": "L"}


def trade_flags(resting: Order, was_shown: bool) -> tuple[str, str]:
    """Return a continuous trade's liquidity flags: the resting order's, then the incoming's."""
    if resting.cross == "extended_close":
        return "i", "i"
    if resting.attributes.is_midpoint:
        return "k", "m"
    if was_shown:
        return "A", "R"
    if resting.attributes.max_floor:  # From its reserve
        return "u", "R"
    return "J", "R"


def cross_flag(fill: Filled) -> str:
    """Return the liquidity flag of a fill in a cross."""
    flags = IMBALANCE_ONLY_FLAGS if fill.is_imbalance_only else CROSS_FLAGS
    return flags[fill.kind]
