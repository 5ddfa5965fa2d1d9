"""What OUCH 4.2's letters ask of the engine, and its codes for the answers."""

from functools import lru_cache

from msgspec.structs import replace

from .....engine.orders import PLAIN, Attributes, Display, RejectReason, TimeInForce
from .....engine.times import SECOND
from .....protocol import ouch42
from .. import terms
from ..terms import Codes

DISPLAYS = Codes[tuple[Display, Attributes]](
    "display",
    "display",
    {
        "Y": ("visible", PLAIN),
        "A": ("attributed", PLAIN),
        "N": ("hidden", PLAIN),
        "P": ("visible", Attributes(post_only=True)),
        "L": ("attributed", Attributes(post_only=True)),
        "I": ("visible", Attributes(imbalance_only=True)),
        "M": ("hidden", Attributes(peg="midpoint")),
        "W": ("hidden", Attributes(peg="midpoint", post_only=True)),
        "m": ("hidden", Attributes(peg="midpoint", trade_now=True)),
        "n": ("hidden", Attributes(trade_now=True)),
    },
    not_emulated="OTQB",
)
CROSSES = {  # By revision
    2018: Codes(
        "cross type",
        "cross",
        {letter: cross for letter, cross in terms.CROSSES.items() if letter != "A"},
        not_emulated="SERA",
    ),
    2025: terms.CROSSES,
}
SWEEPS = Codes[bool]("intermarket sweep", "other", {"Y": True, "y": True, "N": False})
CUSTOMER_TYPES = Codes[None]("customer type", "retail", {"N": None, " ": None}, not_emulated="R")
CANCEL_REASONS = terms.CANCEL_REASONS | {"unfilled_in_cross": "C"}

_REJECTS: dict[RejectReason, str] = {
    "closed": "C",
    "display": "D",
    "peg": "D",
    "pegging": "D",
    "halted": "H",
    "firm": "L",
    "min_quantity": "N",
    "cross": "R",
    "locked": "R",
    "symbol": "S",
    "price": "X",
    "limit_protection": "X",
    "midpoint_price": "W",
    "no_reference": "o",
    "crossed": "q",
    "too_aggressive": "u",
}
REJECT_REASONS: dict[int, dict[RejectReason, str]] = {
    2018: _REJECTS,
    2025: {**_REJECTS, "retail": "V", "throttle": "x"},
}
OTHER = "O"


@lru_cache(1024)
def instructions(
    revision: int, seconds: int, letter: str, minimum: int
) -> tuple[TimeInForce, Display, Attributes]:
    """Return what a request's Time in Force, Display letter and Minimum Quantity ask for."""
    display, attributes = DISPLAYS[letter]
    if minimum:
        attributes = replace(attributes, min_quantity=minimum)
    if seconds == ouch42.IMMEDIATE:
        return "ioc", display, attributes
    if seconds == ouch42.MARKET_HOURS:
        return "day", display, attributes
    if seconds >= ouch42.SYSTEM_HOURS:
        return "extended", display, attributes
    if seconds == ouch42.EXTENDED_TRADING_CLOSE and revision == 2025:
        return "after_hours", display, attributes
    # Our choice: a life that outlasts the day is simply cut short by its end.
    return "timed", display, replace(attributes, lifetime=min(seconds, 86_399) * SECOND)
