"""An order's terms, and the requests that carry them in each OUCH version."""

import secrets
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypedDict, get_args

from ...gateway.config.tables import choose
from ...protocol import ouch42, ouch50
from ...protocol.message import Message
from ...protocol.protocols import OUCH42, OUCH50
from .wire_price import Dollars, limit_dollars, read_price

Side = Literal["buy", "sell", "short", "short_exempt"]
TimeInForce = Literal["day", "extended", "ioc"]
Display = Literal["visible", "attributed", "hidden"]
Cross = Literal["halt", "open", "close"]
Peg = Literal["midpoint"]

# The words that each term may be
CHOICES = {
    "side": get_args(Side),
    "time_in_force": get_args(TimeInForce),
    "display": get_args(Display),
    "cross": get_args(Cross),
    "peg": get_args(Peg),
}

# The letters that both OUCH versions use for those words
SIDES = {"buy": "B", "sell": "S", "short": "T", "short_exempt": "E"}
DISPLAYS = {"visible": "Y", "attributed": "A", "hidden": "N"}
CROSSES = {None: "N", "halt": "H", "open": "O", "close": "C"}


class OptionalTerms(TypedDict, total=False):
    """The keyword arguments of a client's `enter`."""

    time_in_force: TimeInForce
    display: Display
    cross: Cross | None
    peg: Peg | None


class Terms(NamedTuple):
    """What an order asks for, in words that serve either OUCH version."""

    side: Side
    shares: int
    symbol: str
    price: int  # In $0.0001, or the market price
    time_in_force: TimeInForce = "day"
    display: Display = "visible"
    cross: Cross | None = None
    peg: Peg | None = None

    @property
    def price_dollars(self) -> Decimal | None:
        """The limit price, or None for a market order."""
        return limit_dollars(self.price)


def read_terms(
    side: str, shares: int, symbol: str, price: Dollars, optional_terms: Mapping[str, object]
) -> Terms:
    """Check the arguments of `enter`, and return them as `Terms`. Words may be in any case."""
    wire_price = read_price(price)
    if isinstance(shares, str) and shares.isdigit() and isinstance(symbol, str):
        raise TypeError(f"shares are a number, not text: pass {shares}")
    if isinstance(shares, str) or not isinstance(symbol, str):
        raise TypeError('the order of the terms is as in enter("buy", 100, "ABC", "99.50")')
    words: dict[str, Any] = {}
    for name, word in {"side": side, **optional_terms}.items():
        if name not in CHOICES:
            raise TypeError(f"an order has no term {name!r}; it has {', '.join(CHOICES)}")
        is_absent = word is None and name in ("cross", "peg")
        words[name] = None if is_absent else choose(name, word, CHOICES[name])
    return Terms(shares=shares, symbol=symbol, price=wire_price, **words)


class Ouch50Requests:
    """Builds OUCH 5.0 requests. An order's name is its UserRefNum, as text."""

    TIMES = {"day": "0", "extended": "5", "ioc": "3"}  # noqa: RUF012
    NEEDS_ACCOUNT_QUERY = True  # An account has one series of numbers, and some may be used.

    def __init__(self) -> None:
        self.last_number = 0

    def new_name(self) -> str:
        """Return the next unused UserRefNum."""
        self.last_number += 1
        return str(self.last_number)

    def enter(self, name: str, terms: Terms) -> Message:
        return ouch50.EnterOrder(
            int(name), SIDES[terms.side], terms.shares, terms.symbol, terms.price,
            self.TIMES[terms.time_in_force], DISPLAYS[terms.display],
            cross_type=CROSSES[terms.cross], appendage=self._options(terms),
        )  # fmt: skip

    def replace(self, old_name: str, name: str, terms: Terms) -> Message:
        return ouch50.ReplaceOrder(
            int(old_name), int(name), terms.shares, terms.price, self.TIMES[terms.time_in_force],
            DISPLAYS[terms.display], appendage=self._options(terms),
        )  # fmt: skip

    def _options(self, terms: Terms) -> ouch50.Options:
        """Return the appendage, which is empty unless the order is a midpoint peg."""
        return ouch50.options(price_type="M") if terms.peg else ()

    def cancel(self, name: str, shares: int) -> Message:
        return ouch50.CancelOrder(int(name), shares)

    def modify(self, name: str, side: str, shares: int) -> Message:
        return ouch50.ModifyOrder(int(name), SIDES[side], shares)


class Ouch42Requests:
    """Builds OUCH 4.2 requests. An order's name is its token."""

    TIMES = {"day": ouch42.MARKET_HOURS, "extended": ouch42.SYSTEM_HOURS, "ioc": 0}  # noqa: RUF012
    NEEDS_ACCOUNT_QUERY = False

    def __init__(self, prefix: str = "") -> None:
        self.last_number = 0
        # This keeps our tokens apart from those of the account's other clients, past or present.
        self.prefix = prefix or f"{secrets.randbelow(16**7):07X}"

    def new_name(self) -> str:
        """Return the next unused token."""
        self.last_number += 1
        return f"{self.prefix}{self.last_number:07}"

    def enter(self, name: str, terms: Terms) -> Message:
        return ouch42.EnterOrder(
            name, SIDES[terms.side], terms.shares, terms.symbol, terms.price,
            self.TIMES[terms.time_in_force], display=self._display(terms),
            cross_type=CROSSES[terms.cross],
        )  # fmt: skip

    def replace(self, old_name: str, name: str, terms: Terms) -> Message:
        time_in_force = self.TIMES[terms.time_in_force]
        return ouch42.ReplaceOrder(
            old_name, name, terms.shares, terms.price, time_in_force, self._display(terms)
        )

    def _display(self, terms: Terms) -> str:
        """Return the Display letter, which in this version also marks a midpoint peg."""
        return "M" if terms.peg else DISPLAYS[terms.display]

    def cancel(self, name: str, shares: int) -> Message:
        return ouch42.CancelOrder(name, shares)

    def modify(self, name: str, side: str, shares: int) -> Message:
        return ouch42.ModifyOrder(name, SIDES[side], shares)


Requests = Ouch50Requests | Ouch42Requests

# The order protocols that the reference client speaks
REQUESTS_BY_PROTOCOL: dict[str, type[Requests]] = {
    OUCH50.name: Ouch50Requests,
    OUCH42.name: Ouch42Requests,
}
