"""What the exchange knows about a security before it trades."""

import re
from collections.abc import Collection
from typing import Annotated, Literal

from msgspec import Struct

from .prices import DOLLAR, Price
from .values import Dollars, SymbolName, TimeOfDay, whole_number

SYMBOLS_MAX = 65_535  # ITCH's stock locate has two bytes.
SYMBOLS_NAMED_MAX = 12  # An error message names the listed symbols if there are no more than this.

# Regulation NMS Rule 600(b)(93): the round lot up to each price. Above the last it is one share.
ROUND_LOTS = (250 * DOLLAR, 100), (1000 * DOLLAR, 40), (10_000 * DOLLAR, 10)

# Any other market category means that another exchange lists the stock. A space is "not available".
NASDAQ_CATEGORIES = "Q", "G", "S", " "

LaunchKind = Literal["ipo", "etp", "direct", "direct-raise", "form-211"]

# The keys that mean something only for some launches.
LAUNCH_KEYS: dict[str, tuple[LaunchKind, ...]] = {
    "launch_price": ("ipo", "etp", "direct", "direct-raise", "form-211"),
    "launch_agent": ("ipo", "etp", "direct", "direct-raise", "form-211"),
    "quote_at": ("ipo", "direct", "direct-raise", "form-211"),
    "orders_from": ("etp",),
    "range_low": ("direct-raise",),
    "range_high": ("direct-raise",),
    "company_shares": ("direct-raise",),
}


def as_on_the_feed(symbol: str) -> str:
    """Return the symbol as ITCH spells it: BRK.A, where others write BRK/A or BRK A."""
    return re.sub("[/ ]", ".", symbol.strip())


def not_listed(symbol: str, listed: Collection[str]) -> str:
    """Return the error message for an unknown symbol, with a likely spelling or the choices."""
    text = f"no symbol {symbol!r} is listed"
    respelled = as_on_the_feed(symbol.upper())
    if respelled in listed:
        return f"{text}; did you mean {respelled!r}?"
    if 0 < len(listed) <= SYMBOLS_NAMED_MAX:
        return f"{text}; there are {', '.join(map(ascii, listed))}"
    return text


class Listing(Struct, frozen=True, kw_only=True):
    """A security's reference data, and the terms of its launch if this is its first day."""

    symbol: SymbolName
    previous_close: Dollars | None = None
    luld_tier: Literal[1, 2] | None = None
    round_lot: Annotated[int, whole_number(1, 10_000)] | None = None
    market_category: Literal["Q", "G", "S", "N", "A", "P", "M", "Z", "V", "F", " "] = "Q"
    financial_status: Literal["N", "D", "E", "Q", "S", "G", "H", "J", "K", "C", " "] = "N"
    etp: bool = False
    leverage: Annotated[int, whole_number(1, 5)] = 1
    test_issue: bool = False

    launch: LaunchKind | None = None
    launch_price: Dollars | None = None
    launch_agent: str | None = None
    quote_at: TimeOfDay | None = None
    orders_from: TimeOfDay | None = None
    range_low: Dollars | None = None
    range_high: Dollars | None = None
    company_shares: Annotated[int, whole_number(1, 2**32 - 1)] | None = None

    def __post_init__(self) -> None:
        for key, kinds in LAUNCH_KEYS.items():
            if getattr(self, key) is not None and self.launch not in kinds:
                raise ValueError(f"{key} needs launch = {' or '.join(map(repr, kinds))}")
        if (self.range_low is None) != (self.range_high is None):
            raise ValueError("give both range_low and range_high")
        if (self.range_low or 0) > (self.range_high or 0):
            raise ValueError("range_low is above range_high")
        if self.launch and not (self.launch_price or self.range_low):
            raise ValueError(f"launch = {self.launch!r} needs a launch_price")
        if self.luld_tier and not self.base_price:
            raise ValueError("luld_tier needs a previous_close")
        if self.leverage > 1 and not self.is_etp:
            raise ValueError("leverage needs etp = true")

    @property
    def lot(self) -> int:
        """The round lot: as given, or else by the stock's price.

        Our choice: the previous close stands in for the average price that fixes the tier.
        """
        if self.round_lot:
            return self.round_lot
        close = self.previous_close or 0
        for highest_price, lot in ROUND_LOTS:
            if close <= highest_price:
                return lot
        return 1

    @property
    def is_listed_elsewhere(self) -> bool:
        return self.market_category not in NASDAQ_CATEGORIES

    @property
    def is_etp(self) -> bool:
        return self.etp or self.launch == "etp"

    @property
    def base_price(self) -> Price | None:
        """The previous close, or what stands in for it on a first day."""
        return self.previous_close or self.launch_price or self.range_low
