"""Liquidity flags, which both OUCH versions share."""

from ....engine.events import Filled
from ....engine.orders import Order

CROSS_FLAGS = {"halt": "K", "launch": "H", "open": "O", "close": "C"}
IMBALANCE_ONLY_FLAGS = {"open": "M", "close": "L"}


def trade_flags(resting: Order, was_shown: bool) -> tuple[str, str]:
    """For the resting order, and for the incoming one."""
    if resting.cross == "extended_close":
        return "i", "i"
    if resting.attributes.is_midpoint:
        return "k", "m"
    return "A" if was_shown else "u" if resting.attributes.max_floor else "J", "R"


def cross_flag(fill: Filled) -> str:
    return (IMBALANCE_ONLY_FLAGS if fill.is_imbalance_only else CROSS_FLAGS)[fill.kind]
