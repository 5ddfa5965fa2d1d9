"""What the exchange knows about a security before it trades."""

from typing import Annotated, Literal

from msgspec import Struct

from .values import Dollars, SymbolName, whole_number


class Listing(Struct, frozen=True, kw_only=True):
    symbol: SymbolName
    previous_close: Dollars | None = None
    round_lot: Annotated[int, whole_number(1, 10_000)] = 100
    market_category: Literal["Q", "G", "S"] = "Q"
    financial_status: Literal["N", "D", "E", "Q", "S", "G", "H", "J", "K", "C"] = "N"
    etp: bool = False
    test_issue: bool = False
