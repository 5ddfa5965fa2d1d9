"""Prices are integers in $0.0001. A tick is $0.01 from $1 up and $0.0001 below."""

import re
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor

Price = int

CENT: Price = 100
DOLLAR: Price = 10_000
LOWEST_PRICE: Price = 1
HIGHEST_PRICE: Price = 1_999_999_900  # $199,999.99

# Market orders rest beyond every limit, so price priority puts them first.
MARKET_BUY: Price = 2**31 - 1
MARKET_SELL: Price = 0

_DECIMAL = re.compile(r"\$?\s*(?=\.?\d)(\d{1,3}(?:,\d{3})+(?=\.)|\d{0,12})(?:\.(\d*))?", re.ASCII)


def parse_amount(text: str) -> Price:
    """Read "100", "100.5" or "$1,100.50". Zero is allowed."""
    found = _DECIMAL.fullmatch(text.strip())
    if not found:
        raise ValueError("expected dollars and cents with a decimal point, such as 100.50")
    dollars, decimals = found[1].replace(",", ""), (found[2] or "").rstrip("0")
    if len(decimals) > 4:
        raise ValueError("a price has at most four decimals")
    return int(dollars or 0) * DOLLAR + int(decimals.ljust(4, "0"))


def parse_price(text: str) -> Price:
    price = parse_amount(text)
    if not LOWEST_PRICE <= price <= HIGHEST_PRICE:
        raise ValueError("a price lies between $0.0001 and $199,999.99")
    return price


@lru_cache(1 << 14)  # Whatever shows prices shows the same ones again and again.
def decimal(price: Price) -> str:
    """Two decimals, or four if the price needs them."""
    dollars, rest = divmod(abs(price), DOLLAR)
    sign = "-" * (price < 0)
    return f"{sign}{dollars}.{rest:04}" if rest % CENT else f"{sign}{dollars}.{rest // CENT:02}"


def decimal_or_none(price: Price | None) -> str | None:
    """On the wire, 0 is no price."""
    return decimal(price) if price else None


def dollars(price: Price) -> str:
    return "$" + decimal(price)


def tick_floor(price: Price) -> Price:
    return price - price % CENT if price > DOLLAR else price


def tick_ceiling(price: Price) -> Price:
    return price + -price % CENT if price > DOLLAR else price


def tick_above(price: Price) -> Price:
    return tick_ceiling(price + 1)


def tick_below(price: Price) -> Price:
    return tick_floor(price - 1)


def tick_behind(price: Price, is_buy: bool) -> Price:
    return tick_below(price) if is_buy else tick_above(price)


def nearest_tick(amount: Price | Fraction) -> Price:
    """Our choice: halves round up, and the result stays among the prices that can be entered."""
    tick = CENT if amount >= DOLLAR else 1
    rounded = floor(Fraction(amount, tick) + Fraction(1, 2)) * tick
    return min(max(rounded, LOWEST_PRICE), HIGHEST_PRICE)


def ticks_within(lower: Price | Fraction, upper: Price | Fraction) -> tuple[Price, Price]:
    """The lowest and highest prices that can be entered without passing either limit."""
    lowest, highest = tick_ceiling(ceil(lower)), tick_floor(floor(upper))
    return max(lowest, LOWEST_PRICE), min(highest, HIGHEST_PRICE)


def nearest_cent(amount: Fraction) -> Price:
    return floor(amount / CENT + Fraction(1, 2)) * CENT


def percent(rate: int | Fraction, price: Price | Fraction) -> Fraction:
    """Exact: rounding is left to the rule that asks for it."""
    return Fraction(rate * price, 100)
