"""What pauses and breakers share: Rules 4120(b)(4)(A)(i)c.2, c.3 and 4121(d)(2), (3)."""

from ..prices import Price, nearest_cent, percent
from ..schedule import Script
from ..times import Time
from .collared import CollaredHalt


class OneSidedHalt(CollaredHalt):
    """A collared halt in which each extension moves only the collar on the imbalance's side."""

    pressure: str | None = None  # The side towards which a collar last moved

    def step(self) -> Price:
        """Return how far a collar moves: 5% of the reference price, or $0.15 up to $3.

        The step never compounds.
        """
        if self.reference <= self.rules.pause_low_price_max:
            return self.rules.pause_low_price_step
        return nearest_cent(percent(self.rules.pause_collar_percent, self.reference))

    def quote_until_balanced(self, first_period: Time) -> Script:
        """Quote for the first period, extend it while there is an imbalance, and then reopen."""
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
        """Raise the upper collar for a buy imbalance, or lower the other for a sell imbalance."""
        self.pressure = side
        if side == "buy":
            self.widen(down=0, up=self.step())
        else:
            self.widen(down=self.step(), up=0)
