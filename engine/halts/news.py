"""Reopening a halt for news and the like: Rule 4120(c)(7), as amended by SR-NASDAQ-2024-065."""

from fractions import Fraction

from ..errors import RefusedError
from ..market import Market
from ..prices import Price, percent
from ..schedule import Script
from ..stock import Stock
from .collared import CollaredHalt


class NewsHalt(CollaredHalt):
    def __init__(self, market: Market, stock: Stock, reference_price: Price | None) -> None:
        # (A)(i): the Auction Reference Price. Our choice: the operator's, if given, comes first.
        reference = reference_price or stock.tape.last_sale or stock.listing.previous_close
        if reference is None:
            raise RefusedError(
                f"{stock.symbol} has no last sale and no previous close: give a reference_price"
            )
        self.reference = reference
        super().__init__(market, stock, market.halt_anchor(stock) or reference)

    def quote(self, reason: str | None) -> None:
        if self.state == "quoting":
            raise RefusedError(f"{self.stock.symbol} is already quoting")
        self.announce("quoting", reason or "T3")
        self.run(self.reopen())

    def reopen(self) -> Script:
        rules, reference = self.rules, self.reference
        # (A)(ii): the Initial Display Only Period.
        step = self.step(rules.collar_percent)
        self.set_collars(reference, reference - step, reference + step)
        yield from self.period(rules.display_only_period)

        # (B): the Extended Display Only Period.
        if self.order_imbalance():
            self.widen(step, step)
            yield from self.period(rules.extension_period)

        # (C): the Third Period and later ones, which end at the first NOII with no imbalance.
        step = self.step(rules.third_period_collar_percent)
        while self.order_imbalance():
            self.widen(step, step)
            yield from self.period(rules.extension_period, until=self.is_balanced)

        self.release()

    def step(self, rate: int | Fraction) -> Fraction:
        """The greater of a percentage of the first reference price and $1, or $0.50 up to $1."""
        rules = self.rules
        is_low = self.reference <= rules.low_price_max
        floor = rules.low_price_collar_floor if is_low else rules.collar_floor
        return max(percent(rate, self.reference), Fraction(floor))
