"""The operator's vocabulary, shared by the control API, `haltcross ctl` and scenario steps."""

from . import halts, house, launches, supervision
from .base import Command, MarketCommand, Reply, SymbolCommand
from .house import HouseOrder
from .supervision import AddSymbol

MARKET_COMMANDS: tuple[type[MarketCommand], ...] = tuple(
    kind
    for module in (house, halts, launches, supervision)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, MarketCommand) and kind.__struct_config__.tag
)

__all__ = [
    "MARKET_COMMANDS",
    "AddSymbol",
    "Command",
    "HouseOrder",
    "MarketCommand",
    "Reply",
    "SymbolCommand",
]
