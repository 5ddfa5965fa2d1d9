"""Reopening a halt or a pause before 2025: Rule 4120(c)(7)(A) as in SR-NASDAQ-2013-092."""

from ..market import Market
from ..prices import Price
from ..schedule import Script
from ..stock import Stock
from ..times import Time
from .volatility import VolatilityTestedHalt


class UncollaredHalt(VolatilityTestedHalt):
    """A halt with no collars: one Display Only Period, and one short extension if it is needed."""

    def __init__(self, market: Market, stock: Stock, reference: Price, first_period: Time) -> None:
        super().__init__(market, stock, reference)
        self.first_period = first_period

    def reopen(self) -> Script:
        """Quote for the first period, and for a minute more if there is an imbalance.

        Then cross.
        """
        yield from self.period(self.first_period)
        if self.order_imbalance():  # Our choice: it is extended once only.
            yield from self.period(self.rules.short_extension)
        self.release()


class UncollaredPause(UncollaredHalt):
    """A LULD pause with no collars. If nothing crosses, the bands resume around the one it hit."""

    def __init__(self, market: Market, stock: Stock, band: Price) -> None:
        super().__init__(market, stock, band, market.rules.display_only_period)
        self.band = band

    def fallback_price(self) -> Price:
        return self.band
