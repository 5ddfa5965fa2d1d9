"""The kinds of value that people type into commands and scenarios, each with its reader."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from .prices import parse_amount, parse_price
from .times import SECOND, parse_time


class Typed(NamedTuple):
    """An annotation that says how to parse a value that a person has typed.

    `read` takes the value as text, and raises ValueError with what it expected.
    """

    name: str
    read: Callable[[str], Any]


def matching(name: str, pattern: str, expected: str) -> Typed:
    """Return the annotation for text that must match a regular expression in full."""

    def read(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"expected {expected}")
        return text

    return Typed(name, read)


def whole_number(lowest: int, highest: int) -> Typed:
    """Return the annotation for an integer from `lowest` to `highest` inclusive."""

    def read(text: str) -> int:
        if not re.fullmatch(r"-?\d{1,20}", text, re.ASCII) or not lowest <= int(text) <= highest:
            raise ValueError(f"expected a whole number from {lowest:,} to {highest:,}")
        return int(text)

    return Typed("number", read)


def parse_number(text: str) -> Decimal:
    """Parse a decimal number that is 0 or more."""
    if not re.fullmatch(r"(\d{1,12}\.?\d{0,20}|\.\d{1,20})([eE][-+]?\d)?", text, re.ASCII):
        raise ValueError("expected a number that is 0 or more, such as 2.5")
    return Decimal(text)


def _parse_limit(text: str) -> int | None:
    """Parse a limit price, or return None for the word "market"."""
    if text.strip().lower() == "market":
        return None
    try:
        return parse_price(text)
    except ValueError as error:
        hint = ", or `market`" if text.isalpha() else ""
        raise ValueError(f"{error}{hint}") from None


SHARES_MAX = 999_999

Dollars = Annotated[int, Typed("price", parse_price)]
Amount = Annotated[int, Typed("amount", parse_amount)]
Limit = Annotated[int | None, Typed('price or "market"', _parse_limit)]
TimeOfDay = Annotated[int, Typed("time", parse_time)]
Duration = Annotated[int, Typed("seconds", lambda text: int(parse_number(text) * SECOND))]
Shares = Annotated[int, whole_number(1, SHARES_MAX)]
SharesLeft = Annotated[int, whole_number(0, SHARES_MAX)]
Identifier = Annotated[int, whole_number(0, 2**64 - 1)]
SymbolName = Annotated[
    str,
    matching(
        "symbol",
        r"[A-Z][A-Z0-9.+=*#~!@%^$-]{0,7}",
        "up to 8 capitals, digits or suffix marks, such as ABC or BRK.A",
    ),
]
FirmName = Annotated[str, matching("firm", r"[A-Z]{4}", "four capital letters")]
