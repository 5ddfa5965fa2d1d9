"""What every launch shares: its schedule, its postponement, and its agent's commands.

The agent is whoever approves the launch: an IPO's underwriter, or an ETP's liquidity provider.
"""

from typing import Any, ClassVar

from ..errors import RefusedError
from ..events import CrossKind, LaunchScheduled
from ..halts.halt import Halt
from ..market import Market
from ..prices import Price, decimal
from ..schedule import Script
from ..stock import Stock
from ..times import Time, format_time
from ..trading.resting import cancel_all

Outcome = dict[str, Any]  # The reply to an agent's command


class Launch(Halt):
    """The halt that a new security starts in, until its first cross.

    This class refuses most of the agent's commands. Each kind of launch overrides those that it
    has.
    """

    CROSS: ClassVar[CrossKind] = "launch"

    def __init__(self, market: Market, stock: Stock, launch_price: Price) -> None:
        super().__init__(market, stock, launch_price)
        self.price = launch_price  # As announced
        self.quote_at: Time | None = None
        self.pre_launch = False  # The Display Only Period is over, and the launch has not crossed.
        self.is_ready = False  # The agent has said `ready`.

    def tie_break(self) -> Price:
        """Return the launch's own anchor, since a new security has no last sale."""
        return self.anchor

    def set_up(self) -> None:
        """Halt the new issue, and schedule its quoting if the listing gives a time.

        As on the real feed, the halt has no reason code.
        """
        self.begin("halted", reason="")
        if (quote_at := self.stock.listing.quote_at) is not None:
            self.schedule(max(quote_at, self.market.now), price=None)

    def schedule(self, quote_at: Time, price: Price | None) -> None:
        """Announce when quoting will begin, and begin it then. A `price` replaces the offering's.

        The halt is announced again, as on the real feed.
        """
        self.require(self.state == "halted", "is already quoting: postpone it first")
        self.require(
            quote_at >= self.market.now, f"cannot quote at {format_time(quote_at)}, in the past"
        )
        is_in_time = quote_at < self.rules.system_close
        self.require(is_in_time, f"cannot quote at {format_time(quote_at)}, after system hours")
        if price:
            self.reprice(price)
        self.announce_time(quote_at)
        self.announce("halted", reason="")
        if quote_at == self.market.now:
            self.begin_display_only("IPOQ")
        else:
            self.run(self._wait_to_quote(quote_at))

    def _wait_to_quote(self, quote_at: Time) -> Script:
        """Wait until that time, then begin the Display Only Period."""
        yield quote_at
        self.begin_display_only("IPOQ")

    def reprice(self, price: Price) -> None:
        """Change the offering price, which is also the cross's tie-break."""
        self.price = self.anchor = price

    def announce_time(self, quote_at: Time) -> None:
        """Publish the time at which quoting begins, with the offering price."""
        self.quote_at = quote_at
        self.market.emit(LaunchScheduled(self.stock, quote_at, self.price))

    def quote(self, reason: str | None) -> None:
        """Begin the Display Only Period now, on the operator's command."""
        self.require(self.state == "halted", "is already quoting")
        self.announce_time(self.market.now)
        self.begin_display_only(reason or "IPOQ")

    def postpone(self) -> None:
        """Call the launch off for now.

        Our choice: its orders are cancelled, and it can be scheduled again.
        """
        self.stop()
        self.quote_at = None
        self.noii = None
        self.pre_launch = False
        self.is_ready = False
        self.market.emit(LaunchScheduled(self.stock, quote_at=None, price=0))
        if self.state != "halted":
            self.announce("halted", reason="")
        cancel_all(self.market, self.stock.orders(), "supervisor")

    def ready(self) -> Outcome:
        """Take the agent's notice that it is ready to launch."""
        raise self.no_such_command("ready")

    def not_ready(self) -> None:
        """Withdraw the agent's notice that it is ready."""
        self.require(self.is_ready, "has not been called ready")
        self.is_ready = False

    def approve(self) -> Outcome:
        """Take the agent's approval, and cross if the validation checks pass."""
        raise self.no_such_command("approve")

    def set_bands(self, upper: Price | None, lower: Price | None) -> None:
        """Set how far above and below the Expected Price the launch may cross."""
        raise self.no_such_command("bands")

    def extend(self) -> None:
        """Take the underwriter's request for another Display Only Period."""
        raise self.no_such_command("extend")

    def confirm(self) -> Outcome:
        """Take the company's confirmation of a price outside its registered range."""
        raise self.no_such_command("confirm")

    def check_takeover(self, reason: str) -> None:
        """Refuse any halt: a security that has not launched is postponed or held instead."""
        raise RefusedError(f"{self.stock.symbol} has not launched yet: `postpone` or `hold` it")

    def allowed_commands(self) -> dict[str, bool]:
        own = {"schedule": self.state == "halted", "not_ready": self.is_ready, "postpone": True}
        return super().allowed_commands() | own | {"halt": False}

    def next_check_ignoring_close(self) -> Time | None:
        """Return when quoting begins, when its fixed period ends, or else the halt's next check."""
        if self.state == "halted":
            return self.quote_at
        if self.is_in_fixed_period():
            return self.period_ends
        return super().next_check_ignoring_close()

    def is_in_fixed_period(self) -> bool:
        """Whether the launch is in a period that ends on time, whatever blocks a release."""
        return not self.pre_launch

    def describe_blocker(self) -> str | None:
        """Say when quoting begins if that is scheduled, or else what blocks any halt."""
        if self.market.is_open and self.state == "halted" and self.quote_at:
            return f"quoting begins at {format_time(self.quote_at)[:8]}"
        return super().describe_blocker()

    def describe_remaining_wait(self) -> str:
        """Say whether the launch waits for its Display Only Period to end, or for its agent."""
        if self.is_in_fixed_period():
            return "its Display Only Period must run in full"
        return self.describe_pre_launch_wait() or super().describe_remaining_wait()

    def describe_pre_launch_wait(self) -> str | None:
        """Say what the launch waits for in its Pre-Launch Period, or return None."""
        return None if self.is_ready else "it waits for its agent to say that it is ready"

    def no_such_command(self, command: str) -> RefusedError:
        """Return the error for a command that this kind of launch does not have."""
        kind = f"launch {self.stock.listing.launch!r} under the {self.rules.era} rules"
        return RefusedError(f"{self.stock.symbol} is a {kind}, which has no `{command}`")

    def require(self, condition: object, otherwise: str) -> None:
        """Raise `RefusedError` unless the condition holds.

        `otherwise` follows the stock's symbol.
        """
        if not condition:
            raise RefusedError(f"{self.stock.symbol} {otherwise}")

    def cross_unless(self, problem: str | None) -> Outcome:
        """Run the launch's cross unless `problem` gives a reason not to, and return the reply."""
        if problem:
            return {"released": False, "reason": problem}
        cross = self.clearing()
        self.release()
        price = decimal(cross.price) if cross.paired else None
        return {"released": True, "price": price, "shares": cross.paired}
