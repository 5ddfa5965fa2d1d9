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
    """Parse dollars such as "100", "100.5" or "$1,100.50". Zero is allowed."""
    match = _DECIMAL.fullmatch(text.strip())
    if not match:
        raise ValueError("expected dollars and cents with a decimal point, such as 100.50")
    dollars = match[1].replace(",", "")
    decimals = (match[2] or "").rstrip("0")
    if len(decimals) > 4:
        raise ValueError("a price has at most four decimals")
    return int(dollars or 0) * DOLLAR + int(decimals.ljust(4, "0"))


def parse_price(text: str) -> Price:
    """Parse dollars, and raise ValueError unless an order could carry that price."""
    price = parse_amount(text)
    if not LOWEST_PRICE <= price <= HIGHEST_PRICE:
        raise ValueError("a price lies between $0.0001 and $199,999.99")
    return price


@lru_cache(1 << 14)  # Whatever shows prices shows the same ones again and again.
def decimal(price: Price) -> str:
    """Format a price in dollars with two decimals, or with four if it needs them."""
    dollars, rest = divmod(abs(price), DOLLAR)
    sign = "-" if price < 0 else ""
    return f"{sign}{dollars}.{rest:04}" if rest % CENT else f"{sign}{dollars}.{rest // CENT:02}"


def decimal_or_none(price: Price | None) -> str | None:
    """Format a price as `decimal` does, or return None for None and for 0, the wire's no price."""
    return decimal(price) if price else None


def dollars(price: Price) -> str:
    """Format a price with a dollar sign."""
    return "$" + decimal(price)


def tick_floor(price: Price) -> Price:
    """Round the price down to a tick."""
    return price - price % CENT if price > DOLLAR else price


def tick_ceiling(price: Price) -> Price:
    """Round the price up to a tick."""
    return price + -price % CENT if price > DOLLAR else price


def tick_above(price: Price) -> Price:
    """Return the lowest tick that is strictly above the price."""
    return tick_ceiling(price + 1)


def tick_below(price: Price) -> Price:
    """Return the highest tick that is strictly below the price."""
    return tick_floor(price - 1)


def tick_behind(price: Price, is_buy: bool) -> Price:
    """Return the next less aggressive tick: lower for a buyer, higher for a seller."""
    return tick_below(price) if is_buy else tick_above(price)


def nearest_tick(amount: Price | Fraction) -> Price:
    """Round the amount to the nearest tick.

    Our choice: halves round up, and the result stays among the prices that can be entered.
    """
    tick = CENT if amount >= DOLLAR else 1
    rounded = floor(Fraction(amount, tick) + Fraction(1, 2)) * tick
    return min(max(rounded, LOWEST_PRICE), HIGHEST_PRICE)


def ticks_within(lower: Price | Fraction, upper: Price | Fraction) -> tuple[Price, Price]:
    """Return the lowest and highest prices that can be entered between the two limits."""
    lowest = tick_ceiling(ceil(lower))
    highest = tick_floor(floor(upper))
    return max(lowest, LOWEST_PRICE), min(highest, HIGHEST_PRICE)


def nearest_cent(amount: Fraction) -> Price:
    """Round the amount to the nearest cent. Halves round up."""
    return floor(amount / CENT + Fraction(1, 2)) * CENT


def percent(rate: int | Fraction, price: Price | Fraction) -> Fraction:
    """Return `rate` percent of the price, exactly.

    Rounding is left to the rule that asks for it.
    """
    return Fraction(rate * price, 100)
