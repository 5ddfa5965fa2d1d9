"""An IPO under SR-NASDAQ-2013-092: Rule 4120(c)(7)(B) and (C) as they then stood."""

from ..halts.volatility import VolatilityTested
from ..schedule import Script
from ..times import Time
from .launch import Launch, Outcome


class Ipo2013(Launch, VolatilityTested):
    def reopen(self) -> Script:
        yield from self.quote_for(self.rules.ipo_display_only)
        self.pre_launch = True
        # (B): released once the underwriter is ready and, on a rolling 15 s, there is no imbalance.
        while not self.is_ready or self.fault():
            yield from self.next_noii()
        self.release()

    def ready(self) -> Outcome:
        """Our choice: the notice stands until `not_ready`, even if it came early."""
        self.require(self.state == "quoting", "has not begun its Display Only Period")
        self.is_ready = True
        return self.cross_unless(self.fault())

    def fault(self) -> str | None:
        if not self.pre_launch:
            return "the Display Only Period has not ended"
        return self.blocker or self.order_imbalance()

    def moves(self) -> dict[str, bool]:
        return super().moves() | {"ready": self.state == "quoting"}

    def earliest_release(self) -> Time | None:
        return self.market.now if self.is_ready and not self.order_imbalance() else None
