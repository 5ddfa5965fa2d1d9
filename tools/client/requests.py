"""The same requests in either OUCH version."""

import secrets
from typing import Any, Literal, NamedTuple

from ...gateway.config.tables import choose
from ...protocol import ouch42, ouch50
from ...protocol.message import Message

SIDES = {"buy": "B", "sell": "S", "short": "T", "short_exempt": "E"}
DISPLAYS = {"visible": "Y", "attributed": "A", "hidden": "N"}
CROSSES = {None: "N", "halt": "H", "open": "O", "close": "C"}


class Terms(NamedTuple):
    side: Literal["buy", "sell", "short", "short_exempt"]
    shares: int
    symbol: str
    price: int  # In $0.0001, or the market price
    time_in_force: Literal["day", "extended", "ioc"] = "day"
    display: Literal["visible", "attributed", "hidden"] = "visible"
    cross: Literal["halt", "open", "close"] | None = None
    peg: Literal["midpoint"] | None = None


CHOICES = {
    "side": SIDES,
    "time_in_force": ("day", "extended", "ioc"),
    "display": DISPLAYS,
    "cross": ("halt", "open", "close"),
    "peg": ("midpoint",),
}


def checked(side: str, shares: int, symbol: str, price: int, **more: Any) -> Terms:
    """Words may be in any case."""
    if isinstance(shares, str) and shares.isdigit() and isinstance(symbol, str):
        raise TypeError(f"shares are a number, not text: pass {shares}")
    if isinstance(shares, str) or not isinstance(symbol, str):
        raise TypeError('the order of the terms is as in enter("buy", 100, "ABC", "99.50")')
    words: dict[str, Any] = {}
    for name, word in ({"side": side} | more).items():
        if name not in CHOICES:
            raise TypeError(f"an order has no term {name!r}; it has {', '.join(CHOICES)}")
        is_absent = word is None and name in ("cross", "peg")
        words[name] = None if is_absent else choose(name, word, CHOICES[name])
    return Terms(shares=shares, symbol=symbol, price=price, **words)


class Ouch50Requests:
    decode = staticmethod(ouch50.decode_outbound)
    TIMES = {"day": "0", "extended": "5", "ioc": "3"}  # noqa: RUF012

    def __init__(self) -> None:
        self.last_number = 0

    def new_name(self) -> str:
        self.last_number += 1
        return str(self.last_number)

    def enter(self, name: str, terms: Terms) -> Message:
        return ouch50.EnterOrder(
            int(name), SIDES[terms.side], terms.shares, terms.symbol, terms.price,
            self.TIMES[terms.time_in_force], DISPLAYS[terms.display],
            cross_type=CROSSES[terms.cross], appendage=self._options(terms),
        )  # fmt: skip

    def replace(self, old: str, name: str, terms: Terms) -> Message:
        return ouch50.ReplaceOrder(
            int(old), int(name), terms.shares, terms.price, self.TIMES[terms.time_in_force],
            DISPLAYS[terms.display], appendage=self._options(terms),
        )  # fmt: skip

    def _options(self, terms: Terms) -> ouch50.Options:
        return ouch50.options(price_type="M") if terms.peg else ()

    def cancel(self, name: str, shares: int) -> Message:
        return ouch50.CancelOrder(int(name), shares)

    def modify(self, name: str, side: str, shares: int) -> Message:
        return ouch50.ModifyOrder(int(name), SIDES[side], shares)


class Ouch42Requests:
    decode = staticmethod(ouch42.decode_outbound)
    TIMES = {"day": ouch42.MARKET_HOURS, "extended": ouch42.SYSTEM_HOURS, "ioc": 0}  # noqa: RUF012

    def __init__(self, prefix: str = "") -> None:
        self.last_number = 0
        # This keeps our tokens apart from those of the account's other clients, past or present.
        self.prefix = prefix or f"{secrets.randbelow(16**7):07X}"

    def new_name(self) -> str:
        self.last_number += 1
        return f"{self.prefix}{self.last_number:07}"

    def enter(self, name: str, terms: Terms) -> Message:
        return ouch42.EnterOrder(
            name, SIDES[terms.side], terms.shares, terms.symbol, terms.price,
            self.TIMES[terms.time_in_force], display=self._display(terms),
            cross_type=CROSSES[terms.cross],
        )  # fmt: skip

    def replace(self, old: str, name: str, terms: Terms) -> Message:
        time_in_force = self.TIMES[terms.time_in_force]
        return ouch42.ReplaceOrder(
            old, name, terms.shares, terms.price, time_in_force, self._display(terms)
        )

    def _display(self, terms: Terms) -> str:
        return "M" if terms.peg else DISPLAYS[terms.display]

    def cancel(self, name: str, shares: int) -> Message:
        return ouch42.CancelOrder(name, shares)

    def modify(self, name: str, side: str, shares: int) -> Message:
        return ouch42.ModifyOrder(name, SIDES[side], shares)
