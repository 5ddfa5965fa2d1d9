"""An IPO: Rule 4120(b)(4)(C). Direct and Form 211 listings follow it, under its paragraph (iii)."""

from ..schedule import Script
from .launch import Outcome
from .validation import ValidatedLaunch


class Ipo(ValidatedLaunch):
    """An IPO, which opens only when its underwriter has said `ready` and then `approve`."""

    def reopen(self) -> Script:
        """Run the Display Only Period, then an open-ended Pre-Launch Period: paragraph (i)."""
        yield from self.quote_for_fixed_period(self.rules.ipo_display_only)
        self.pre_launch = True
        while True:
            yield from self.next_noii()

    def ready(self) -> Outcome:
        """Fix the reference price of this moment as the Expected Price: paragraph (i)a."""
        self.require(self.pre_launch, "has not reached its Pre-Launch Period")
        self.is_ready = True
        self.expected_price = self.indication().reference or None
        return self.shown_to_agent()

    def not_ready(self) -> None:
        """Withdraw the underwriter's notice that it is ready, and with it the Expected Price."""
        super().not_ready()
        self.expected_price = None

    def approve(self) -> Outcome:
        """Cross if the validation checks pass: paragraphs (i)b and c.

        After a failure the process starts again, at `ready`.
        """
        self.require(self.is_ready, "cannot be approved before its agent says `ready`")
        self.require_unblocked()
        outcome = self.shown_to_agent() | self.conclude(self.failed_check())
        self.is_ready = False
        self.expected_price = None
        return outcome

    def conclude(self, problem: str | None) -> Outcome:
        """Finish an approval: cross, unless `problem` says which validation check failed."""
        return self.cross_unless(problem)

    def allowed_commands(self) -> dict[str, bool]:
        own = {"ready": self.pre_launch, "approve": self.is_ready and not self.blocker}
        return super().allowed_commands() | own

    def describe_pre_launch_wait(self) -> str | None:
        return (
            self.describe_awaited_approval()
            if self.is_ready
            else super().describe_pre_launch_wait()
        )
