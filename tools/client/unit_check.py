"""The warning for a number that was worked out in $0.0001 and then passed as dollars."""

import inspect
import warnings
from collections.abc import Iterable
from numbers import Real

from ...engine.prices import DOLLAR, HIGHEST_PRICE, Price, dollars
from ...protocol.ouch50 import MARKET_PRICES
from .wire_price import WirePrice

SUSPICIOUS_RATIO = 200  # Of the price that was given to the stock's price
TOOLS_PACKAGE = __name__.removesuffix("client.unit_check")

__tracebackhide__ = True  # If the warning is made an error, pytest shows the caller's own line.


class PriceUnitWarning(UserWarning):
    """A plain number, which is taken as dollars, is hundreds of times the stock's price.

    It was probably worked out from an integer in $0.0001. The request is sent as it was given.
    """


def plain_number(price: object) -> float | None:
    """Return `price` if it is a valid price that does not show its unit, and otherwise None.

    Text and `Decimal` are always dollars, and a `WirePrice` is always in $0.0001.
    """
    if not isinstance(price, Real) or isinstance(price, bool | WirePrice):
        return None
    if price <= 0 or not price <= HIGHEST_PRICE / DOLLAR:  # The second test also catches NaN.
        return None
    return float(price)


def check_unit(
    number: float,
    symbol: str,
    market_prices: Iterable[Price | None],
    own_limits: Iterable[Price | None] = (),
) -> PriceUnitWarning | None:
    """Return a warning if `number` dollars is hundreds of times the stock's price.

    `market_prices` are what is known of that price, the best evidence first. `own_limits` are the
    prices of the caller's earlier orders. Those may hold the same mistake, so they excuse nothing.
    """
    as_dollars = number * DOLLAR
    market = _real_prices(market_prices)
    if any(_is_near(as_dollars, price) for price in market):
        return None
    known = market + _real_prices(own_limits)
    # The best evidence may be stale or a stub quote, so first look for any price that the number
    # matches when it is read in $0.0001.
    for price in known:
        if _is_near(number, price):
            return _warning(as_dollars, symbol, price)
    if known and as_dollars >= SUSPICIOUS_RATIO * known[0]:
        return _warning(as_dollars, symbol, known[0])
    return None


def warn_caller(warning: PriceUnitWarning | None) -> None:
    """Issue the warning, if there is one, at the line of the user's code that called us."""
    if warning is None:
        return
    frame = inspect.currentframe()
    stack_level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(TOOLS_PACKAGE):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(warning, stacklevel=stack_level)


def _real_prices(prices: Iterable[Price | None]) -> list[Price]:
    """Leave out None, 0 and the values that stand for a market order."""
    return [price for price in prices if price and price not in MARKET_PRICES]


def _is_near(amount: float, price: Price) -> bool:
    return price / 2 <= amount <= price * 2


def _warning(as_dollars: float, symbol: str, known_price: Price) -> PriceUnitWarning:
    return PriceUnitWarning(
        f"a plain number is taken as dollars, and {dollars(round(as_dollars))} is "
        f"{as_dollars / known_price:,.0f} times {symbol}'s price of {dollars(known_price)}. "
        "Work prices out from the members that end in `_dollars`, such as `ask_dollars`. "
        "If this price is meant, give it as text or as a Decimal"
    )
