"""Reopening a halt for news and the like: Rule 4120(c)(7), as amended by SR-NASDAQ-2024-065."""

from fractions import Fraction

from ..prices import percent
from ..schedule import Script
from .collared import CollaredHalt


class NewsHalt(CollaredHalt):
    def reopen(self) -> Script:
        rules = self.rules
        # (A)(ii): the Initial Display Only Period.
        step = self.step(rules.collar_percent)
        self.set_collars(self.reference - step, self.reference + step)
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
        return max(percent(rate, self.reference), self.floor())
