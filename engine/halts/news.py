"""Reopening a halt for news and the like: Rule 4120(b)(4)(A)(i)a, from SR-NASDAQ-2024-065."""

from fractions import Fraction

from ..prices import Price, percent
from ..schedule import Script
from .collared import CollaredHalt


class NewsHalt(CollaredHalt):
    """A regulatory halt, which reopens through collars that widen on both sides."""

    given_reference: Price | None = None  # Our choice: the operator's price comes first.

    def reopen(self) -> Script:
        """Quote inside collars, widen them while there is an imbalance, and then cross."""
        rules = self.rules
        stock = self.stock
        # 1.a): the last sale, else the previous close. A trade may have been broken since the halt.
        latest = stock.tape.last_sale or stock.listing.base_price
        self.reference = self.given_reference or latest or self.reference

        # 1.b): the Initial Display Only Period.
        step = self.step(rules.collar_percent)
        self.set_collars(self.reference - step, self.reference + step)
        yield from self.period(rules.display_only_period)

        # 2: the Extended Display Only Period.
        if self.order_imbalance():
            self.widen(step, step)
            yield from self.period(rules.extension_period)

        # 3: the Third Period and later ones, which end at the first NOII with no imbalance.
        step = self.step(rules.third_period_collar_percent)
        while self.order_imbalance():
            self.widen(step, step)
            yield from self.period(rules.extension_period, until=self.is_balanced)

        self.release()

    def step(self, rate: int | Fraction) -> Fraction:
        """Return how far a collar moves: `rate` percent of the first reference price.

        It is at least $1, or $0.50 for a reference price up to $1.
        """
        return max(percent(rate, self.reference), self.minimum_step())
