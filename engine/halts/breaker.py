"""A stock stopped by a market-wide circuit breaker: Rule 4121."""

from ..errors import RefusedError
from ..orders import Rejection
from ..schedule import Script
from .halt import Halt
from .one_sided import OneSidedHalt


class BreakerHalt(OneSidedHalt):
    """Levels 1 and 2, Rule 4121(d). Each stock reopens on collars of its own."""

    def reopen(self) -> Script:
        self.set_collars(self.reference - self.step(), self.reference + self.step())
        yield from self.quote_until_balanced(self.rules.breaker_period)

    def head_for_the_close(self) -> None:
        """Rule 4121(d)(3) extends it until it is released, and Rule 4754(b)(7) leaves it out."""

    def is_bound_for_the_close(self) -> bool:
        return False


class ClosedForTheDay(Halt):
    """Level 3, Rule 4121(b)."""

    WHY = "a level 3 circuit breaker has closed the market for the day"

    def quote(self, reason: str | None) -> None:
        raise RefusedError(self.WHY)

    def give_way(self, reason: str) -> None:
        raise RefusedError(self.WHY)

    def refusal(self) -> Rejection | None:
        return Rejection("halted", self.WHY)

    def moves(self) -> dict[str, bool]:
        return {}

    def what_stops_it(self) -> str:
        return self.WHY
