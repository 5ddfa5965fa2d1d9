"""A stock stopped by a market-wide circuit breaker: Rule 4121."""

from ..errors import RefusedError
from ..orders import Rejection
from ..schedule import Script
from .halt import Halt
from .one_sided import OneSidedHalt


class BreakerHalt(OneSidedHalt):
    """A stock's halt for a level 1 or 2 breaker: Rule 4121(d). It reopens on its own collars."""

    def reopen(self) -> Script:
        """Set collars a step either side of the reference, and quote for 15 minutes or more."""
        self.set_collars(self.reference - self.step(), self.reference + self.step())
        yield from self.quote_until_balanced(self.rules.breaker_period)

    def defer_to_closing_cross(self) -> None:
        """Do nothing: a breaker halt never reopens in the Closing Cross.

        Rule 4121(d)(3) extends it until it is released, and Rule 4754(b)(7) leaves it out.
        """

    def will_reopen_in_close(self) -> bool:
        return False


class ClosedForTheDay(Halt):
    """A stock's halt for a level 3 breaker, which nothing can end: Rule 4121(b)."""

    WHY = "a level 3 circuit breaker has closed the market for the day"

    def quote(self, reason: str | None) -> None:
        raise RefusedError(self.WHY)

    def check_takeover(self, reason: str) -> None:
        raise RefusedError(self.WHY)

    def refusal(self) -> Rejection | None:
        return Rejection("halted", self.WHY)

    def allowed_commands(self) -> dict[str, bool]:
        return {}

    def describe_blocker(self) -> str:
        return self.WHY
