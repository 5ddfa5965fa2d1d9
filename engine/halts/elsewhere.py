"""A stop in a stock that another market lists: Rules 4120(b)(3), (b)(4)(A)(ii) and 4121(c)(ii).

That market holds the reopening. Here there are no collars, no NOII and no cross.
"""

from ..errors import RefusedError
from ..events import Imbalance
from ..schedule import Script
from ..times import Time
from ..trading.uncrossing import resume_matching
from .halt import Halt


class HaltElsewhere(Halt):
    """A halt, pause or breaker in a stock that another market lists. It ends with no cross."""

    def quote(self, reason: str | None) -> None:
        """Resume trading at once.

        Our choice: `quote` stands for the listing market's notice that trading may resume.
        """
        if self.blocker:
            raise RefusedError(f"{self.stock.symbol} cannot resume: {self.blocker}")
        self.release()

    def last_for(self, length: Time) -> None:
        """Schedule trading to resume after `length`.

        Our choice: a pause or a breaker ends on time, with no extension.
        """
        self.run(self._resume_after(length))

    def _resume_after(self, length: Time) -> Script:
        """Wait for `length`, and then for as long as something blocks the stock, and resume."""
        self.period_ends = self.market.now + length
        yield self.period_ends
        while self.blocker:
            yield self.market.now + self.rules.noii_interval
        self.release()

    def release(self) -> None:
        """Resume trading, with no cross."""
        self.resume(fills=[], printed=None)
        resume_matching(self.market, self.stock)

    def projected_noii(self) -> Imbalance | None:
        return None

    def allowed_commands(self) -> dict[str, bool]:
        return super().allowed_commands() | {"quote": not self.blocker}

    def next_check_ignoring_close(self) -> Time | None:
        """Return when a pause or a breaker is due to end, unless the operator blocks the stock."""
        return None if self.held or self.stock.operational_halt else self.period_ends

    def describe_blocker(self) -> str:
        return self.blocker or "it resumes, with no cross, when the market that lists it does"
