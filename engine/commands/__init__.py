"""The operator's market commands, which the control API, `ctl`, scenarios and Python share."""

from . import halts, house, launches, supervision
from .base import Command, MarketCommand, Reply, SymbolCommand
from .house import HouseOrder
from .supervision import AddSymbol

# Help texts and the manual list the commands in this order.
MARKET_COMMANDS: tuple[type[MarketCommand], ...] = (
    house.HouseOrder,
    house.HouseCancel,
    house.HouseReplace,
    halts.HaltStock,
    halts.BeginQuoting,
    halts.Hold,
    halts.Unhold,
    halts.Pause,
    halts.Breaker,
    halts.BeginOperationalHalt,
    halts.EndOperationalHalt,
    launches.ScheduleLaunch,
    launches.Postpone,
    launches.Ready,
    launches.NotReady,
    launches.Approve,
    launches.SetBands,
    launches.Extend,
    launches.Confirm,
    supervision.RegSho,
    supervision.AwayQuote,
    supervision.BreakTrade,
    supervision.AddSymbol,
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
