"""Prices go into the client as dollars, and come out of it as on the wire, in $0.0001."""

from decimal import Decimal

from ...engine.errors import InvalidError
from ...engine.prices import HIGHEST_PRICE, decimal, parse_price
from ...protocol.ouch50 import MARKET_PRICE

Dollars = str | int | Decimal


class WirePrice(int):
    """An integer that remembers its unit, so that it can be passed back as a price."""

    def __add__(self, other: int) -> "WirePrice":
        kind = TwoPrices if isinstance(other, WirePrice) else WirePrice
        return kind(total) if isinstance(total := int(self) + other, int) else total

    def __sub__(self, other: int) -> int:
        is_a_price = type(other) is int  # Less another price, it is a spread.
        return WirePrice(int(self) - other) if is_a_price else int(self) - other

    __radd__ = __add__


class TwoPrices(WirePrice):
    def __floordiv__(self, other: int) -> int:
        """Half is their midpoint. Any other division may be a conversion to dollars."""
        return WirePrice(int(self) // 2) if other == 2 else int(self) // other


def dollars(price: int) -> Decimal:
    """A price in $0.0001, as the dollars that the client and the commands take."""
    return Decimal(decimal(price))


def read_price(price: Dollars) -> int:
    if price == "market" or (isinstance(price, WirePrice) and price == MARKET_PRICE):
        return MARKET_PRICE
    try:
        return parse_price(str(dollars(price) if isinstance(price, WirePrice) else price))
    except ValueError as error:
        why = f"the price {price!r} is wrong: {error}"
        if type(price) is int and 0 < price <= HIGHEST_PRICE:
            why += (
                f". A plain number is taken as dollars; if this is in $0.0001, pass "
                f'"{decimal(price)}" or haltcross.tools.client.dollars({price})'
            )
        raise InvalidError(why) from None
