"""The Initial ETP Open: Rule 4120(b)(4)(A)(i)d, from SR-NASDAQ-2025-011 as amended."""

from typing import Literal

from ..orders import Rejection
from ..prices import Price
from ..schedule import Script
from ..times import NEVER, Time, format_time
from .launch import Outcome
from .validation import ValidatedLaunch


class EtpLaunch(ValidatedLaunch):
    """The first trade of an exchange-traded product. Its agent is its DLP.

    The DLP is the Designated Liquidity Provider. Numbers below are the rule's paragraphs.
    """

    notice: Literal["ready", "not_ready"] | None = None  # The DLP's last word by 09:40
    checks_run_from: Time = NEVER  # From then on, passing the checks opens it with no approval.

    def set_up(self) -> None:
        """Halt the new issue, and schedule its quoting for 09:30."""
        self.begin("halted", reason="")
        self.schedule(self.rules.market_open, price=None)

    def refusal(self) -> Rejection | None:
        """Refuse orders until the listing's order window opens: paragraph 2."""
        opens = self.stock.listing.orders_from or 0
        if self.market.now < opens:
            return Rejection(
                "halted", f"{self.stock.symbol}'s order window opens at {format_time(opens)}"
            )
        return None

    def schedule(self, quote_at: Time, price: Price | None) -> None:
        """Announce when quoting will begin. A time before 09:30 is refused."""
        opens = self.rules.market_open
        self.require(quote_at >= opens, f"cannot quote before {format_time(opens)}")
        super().schedule(quote_at, price)

    def quote(self, reason: str | None) -> None:
        """Start quoting on the operator's command, which is refused before 09:30."""
        opens = self.rules.market_open
        self.require(self.market.now >= opens, f"starts quoting by itself, at {format_time(opens)}")
        super().quote(reason)

    def reopen(self) -> Script:
        """Quote for ten minutes, then cross at the first NOII at which the checks run and pass."""
        # 2: the Display Only Period, 09:30 to 09:40.
        yield from self.quote_for_fixed_period(self.rules.etp_display_only)
        self.pre_launch = True
        # 2.a): a silent DLP is taken as ready. Otherwise it has until 09:45.
        self.checks_run_from = self.market.now
        if self.notice:
            self.checks_run_from += self.rules.etp_dlp_window
        while True:
            # Our choices: the Expected Price is the latest NOII's, and each NOII is a new round.
            assert self.noii
            self.expected_price = self.noii.reference or None
            if self.market.now >= self.checks_run_from and not (
                self.blocker or self.failed_check()
            ):
                self.release()
                return
            yield from self.next_noii()

    def ready(self) -> Outcome:
        """Record that the DLP is ready. After 09:40, one that was not ready thereby approves."""
        if self.pre_launch and self.notice == "not_ready":
            return self.approve()
        if not self.pre_launch:
            self.notice = "ready"
            self.is_ready = True
        return self.shown_to_agent()

    def not_ready(self) -> None:
        """Record that the DLP is not ready. It must say so within the Display Only Period."""
        self.require(
            not self.pre_launch, "is past its Display Only Period: `not_ready` is too late"
        )
        self.notice = "not_ready"
        self.is_ready = False

    def approve(self) -> Outcome:
        """Cross if the validation checks pass: paragraphs 2.b) and c).

        After a failure the DLP may simply approve again.
        """
        self.require(self.pre_launch, "cannot be approved before its Display Only Period ends")
        self.require_unblocked()
        return self.shown_to_agent() | self.cross_unless(self.failed_check())

    def postpone(self) -> None:
        super().postpone()
        self.notice = None
        self.checks_run_from = NEVER

    def allowed_commands(self) -> dict[str, bool]:
        return super().allowed_commands() | {
            "quote": self.state == "halted" and self.market.now >= self.rules.market_open,
            "ready": not self.pre_launch,
            "not_ready": not self.pre_launch,
            "approve": self.pre_launch and not self.blocker,
        }

    def earliest_release(self) -> Time | None:
        """Return when the checks start to run by themselves, or None if market orders fail them."""
        is_stuck = self.market.now >= self.checks_run_from and self.clearing().market_shares_left
        return None if is_stuck else self.checks_run_from

    def describe_pre_launch_wait(self) -> str | None:
        """Say that the launch awaits approval, until the checks start to run by themselves."""
        return self.describe_awaited_approval() if self.market.now < self.checks_run_from else None
