"""Conversions between prices in dollars and prices as on the wire, in $0.0001."""

from decimal import Decimal

from ...engine.errors import InvalidError
from ...engine.prices import HIGHEST_PRICE, Price, decimal, parse_price
from ...protocol.ouch50 import MARKET_PRICE, MARKET_PRICES

Dollars = str | int | float | Decimal  # A price as a caller gives it, such as "99.50"


class WirePrice(int):
    """A price in $0.0001 that remembers its unit, so that it can be passed back as a price.

    Adding or subtracting a plain integer keeps the unit, and so does halving the sum of two
    prices. Any other arithmetic gives a plain integer, which would be taken as dollars.
    """

    def __add__(self, other: int) -> "WirePrice":
        total = int(self) + other
        if not isinstance(total, int):  # `other` is a float or a Decimal.
            return total
        if isinstance(other, WirePrice):
            return PriceSum(total)
        return WirePrice(total)

    def __sub__(self, other: int) -> int:
        difference = int(self) - other
        if type(other) is int:
            return WirePrice(difference)
        return difference  # One price less another is a spread, not a price.

    __radd__ = __add__


class PriceSum(WirePrice):
    """The sum of two prices, as in `(bid + ask) // 2`."""

    def __floordiv__(self, other: int) -> int:
        """Keep the unit for a midpoint only. Any other division may be a conversion to dollars."""
        if other == 2:
            return WirePrice(int(self) // 2)
        return int(self) // other


def dollars(price: int) -> Decimal:
    """Convert a price in $0.0001 to the dollars that the client and the commands take."""
    return Decimal(decimal(price))


def dollars_or_none(price: Price | None) -> Decimal | None:
    """Convert a price in $0.0001 to dollars. Return None for 0, which is no price on the wire."""
    return dollars(price) if price else None


def limit_dollars(price: Price) -> Decimal | None:
    """Convert an order's price to dollars. Return None for a market order, which has no limit."""
    return None if price in MARKET_PRICES else dollars_or_none(price)


def read_price(price: Dollars) -> int:
    """Convert a caller's price, in dollars or "market", to $0.0001, or raise `InvalidError`."""
    if price == "market" or (isinstance(price, WirePrice) and price == MARKET_PRICE):
        return MARKET_PRICE
    in_dollars = dollars(price) if isinstance(price, WirePrice) else price
    try:
        return parse_price(str(in_dollars))
    except ValueError as error:
        message = f"the price {price!r} is wrong: {error}"
        if type(price) is int and 0 < price <= HIGHEST_PRICE:
            message += (
                f". A plain number is taken as dollars; if this is in $0.0001, pass "
                f'"{decimal(price)}" or haltcross.tools.client.dollars({price})'
            )
        raise InvalidError(message) from None
