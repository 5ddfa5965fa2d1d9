"""An IPO: Rule 4120(b)(4)(C). Direct and Form 211 listings follow it, under its paragraph (iii)."""

from ..schedule import Script
from .launch import Outcome
from .validation import ValidatedLaunch


class Ipo(ValidatedLaunch):
    def reopen(self) -> Script:
        """(i): the Display Only Period, then a Pre-Launch Period of no fixed length."""
        yield from self.quote_for(self.rules.ipo_display_only)
        self.pre_launch = True
        while True:
            yield from self.next_noii()

    def ready(self) -> Outcome:
        """(i)a: the reference price at this moment is the Expected Price."""
        self.require(self.pre_launch, "has not reached its Pre-Launch Period")
        self.is_ready = True
        self.expected_price = self.indication().reference or None
        return self.shown_to_agent()

    def not_ready(self) -> None:
        super().not_ready()
        self.expected_price = None

    def approve(self) -> Outcome:
        """(i)b and c. After a failure the process starts again, at `ready`."""
        self.require(self.is_ready, "cannot be approved before its agent says `ready`")
        self.require_free()
        outcome = self.shown_to_agent() | self.conclude(self.failed_check())
        self.is_ready, self.expected_price = False, None
        return outcome

    def conclude(self, fault: str | None) -> Outcome:
        return self.cross_unless(fault)

    def moves(self) -> dict[str, bool]:
        own = {"ready": self.pre_launch, "approve": self.is_ready and not self.blocker}
        return super().moves() | own

    def what_it_awaits(self) -> str | None:
        return self.awaited_approval() if self.is_ready else super().what_it_awaits()
