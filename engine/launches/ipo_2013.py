"""An IPO under SR-NASDAQ-2013-092: Rule 4120(c)(7)(B) and (C) as they then stood."""

from ..halts.volatility import VolatilityTestedHalt
from ..schedule import Script
from ..times import Time
from .launch import Launch, Outcome


class Ipo2013(Launch, VolatilityTestedHalt):
    """An IPO that opens once its underwriter is ready and its price has settled."""

    def reopen(self) -> Script:
        """Quote for the Display Only Period, then until the IPO is ready and balanced.

        Then cross.
        """
        yield from self.quote_for_fixed_period(self.rules.ipo_display_only)
        self.pre_launch = True
        # (B): released once the underwriter is ready and, on a rolling 15 s, there is no imbalance.
        while not self.is_ready or self._release_problem():
            yield from self.next_noii()
        self.release()

    def ready(self) -> Outcome:
        """Record that the underwriter is ready, and cross at once if nothing is in the way.

        Our choice: the notice stands until `not_ready`, even if it came early.
        """
        self.require(self.state == "quoting", "has not begun its Display Only Period")
        self.is_ready = True
        return self.cross_unless(self._release_problem())

    def _release_problem(self) -> str | None:
        """Say why the IPO could not open now even with its underwriter ready, or return None."""
        if not self.pre_launch:
            return "the Display Only Period has not ended"
        return self.blocker or self.order_imbalance()

    def allowed_commands(self) -> dict[str, bool]:
        return super().allowed_commands() | {"ready": self.state == "quoting"}

    def earliest_release(self) -> Time | None:
        """Return now if the underwriter is ready and the book is balanced, and otherwise None."""
        return self.market.now if self.is_ready and not self.order_imbalance() else None
