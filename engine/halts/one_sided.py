"""What pauses and breakers share: Rules 4120(b)(4)(A)(i)c.2, c.3 and 4121(d)(2), (3)."""

from ..prices import Price, nearest_cent, percent
from ..schedule import Script
from ..times import Time
from .collared import CollaredHalt


class OneSidedHalt(CollaredHalt):
    """Only the collar under pressure moves."""

    pressure: str | None = None  # The side towards which a collar last moved

    def step(self) -> Price:
        """5% of the reference price, or $0.15 up to $3. It never compounds."""
        if self.reference <= self.rules.pause_low_price_max:
            return self.rules.pause_low_price_step
        return nearest_cent(percent(self.rules.pause_collar_percent, self.reference))

    def quote_until_balanced(self, first_period: Time) -> Script:
        yield from self.period(first_period)

        if side := self.order_imbalance():
            self.widen_towards(side)
            yield from self.period(self.rules.extension_period)

        # The third period and later ones end at the first NOII with no imbalance.
        while side := self.order_imbalance():
            self.widen_towards(side)
            yield from self.period(self.rules.extension_period, until=self.is_balanced)

        self.release()

    def widen_towards(self, side: str) -> None:
        self.pressure = side
        self.widen(self.step() * (side == "sell"), self.step() * (side == "buy"))
