"""What every launch shares: its schedule, its postponement, and the agent's moves."""

from typing import Any, ClassVar

from ..errors import RefusedError
from ..events import CrossKind, LaunchScheduled
from ..halts.halt import Halt
from ..market import Market
from ..prices import Price, decimal
from ..schedule import Script
from ..stock import Stock
from ..times import Time, clock
from ..trading.resting import cancel_each

Outcome = dict[str, Any]


class Launch(Halt):
    """A move that a kind of launch does not have is refused here."""

    CROSS: ClassVar[CrossKind] = "launch"

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        super().__init__(market, stock, anchor)
        self.price = anchor  # As announced
        self.quote_at: Time | None = None
        self.pre_launch = False
        self.is_ready = False

    def tie_break(self) -> Price:
        return self.anchor

    def set_up(self) -> None:
        """As on the real feed, a new issue is halted with no reason given."""
        self.begin("halted", "")
        if (quote_at := self.stock.listing.quote_at) is not None:
            self.schedule(max(quote_at, self.market.now), None)

    def schedule(self, quote_at: Time, price: Price | None) -> None:
        """Announce when quoting will begin. The real feed then repeats the halt."""
        self.require(self.state == "halted", "is already quoting: postpone it first")
        self.require(quote_at >= self.market.now, f"cannot quote at {clock(quote_at)}, in the past")
        is_in_time = quote_at < self.rules.system_close
        self.require(is_in_time, f"cannot quote at {clock(quote_at)}, after system hours")
        if price:
            self.reprice(price)
        self.announce_time(quote_at)
        self.announce("halted", "")
        if quote_at == self.market.now:
            self.display("IPOQ")
        else:
            self.run(self._wait_to_quote(quote_at))

    def _wait_to_quote(self, quote_at: Time) -> Script:
        yield quote_at
        self.display("IPOQ")

    def reprice(self, price: Price) -> None:
        self.price = self.anchor = price

    def announce_time(self, quote_at: Time) -> None:
        self.quote_at = quote_at
        self.market.emit(LaunchScheduled(self.stock, quote_at, self.price))

    def quote(self, reason: str | None) -> None:
        self.require(self.state == "halted", "is already quoting")
        self.announce_time(self.market.now)
        self.display(reason or "IPOQ")

    def postpone(self) -> None:
        """Our choice: its orders are cancelled, and it can be scheduled again."""
        self.stop()
        self.quote_at, self.noii, self.pre_launch, self.is_ready = None, None, False, False
        self.market.emit(LaunchScheduled(self.stock, None, 0))
        if self.state != "halted":
            self.announce("halted", "")
        cancel_each(self.market, self.stock.orders(), "supervisor")

    def ready(self) -> Outcome:
        raise self.no_such_move("ready")

    def not_ready(self) -> None:
        self.require(self.is_ready, "has not been called ready")
        self.is_ready = False

    def approve(self) -> Outcome:
        raise self.no_such_move("approve")

    def set_bands(self, upper: Price | None, lower: Price | None) -> None:
        raise self.no_such_move("bands")

    def extend(self) -> None:
        raise self.no_such_move("extend")

    def confirm(self) -> Outcome:
        raise self.no_such_move("confirm")

    def give_way(self, reason: str) -> None:
        raise RefusedError(f"{self.stock.symbol} has not launched yet: `postpone` or `hold` it")

    def moves(self) -> dict[str, bool]:
        own = {"schedule": self.state == "halted", "not_ready": self.is_ready, "postpone": True}
        return super().moves() | own | {"halt": False}

    def own_check(self) -> Time | None:
        if self.state == "halted":
            return self.quote_at
        return self.period_ends if self.is_in_fixed_period() else super().own_check()

    def is_in_fixed_period(self) -> bool:
        """Nothing holds up the end of such a one."""
        return not self.pre_launch

    def what_stops_it(self) -> str | None:
        if self.market.is_open and self.state == "halted" and self.quote_at:
            return f"quoting begins at {clock(self.quote_at)[:8]}"
        return super().what_stops_it()

    def what_is_left(self) -> str:
        if self.is_in_fixed_period():
            return "its Display Only Period must run in full"
        return self.what_it_awaits() or super().what_is_left()

    def what_it_awaits(self) -> str | None:
        """In its Pre-Launch Period."""
        return None if self.is_ready else "it waits for its agent to say that it is ready"

    def no_such_move(self, move: str) -> RefusedError:
        kind = f"launch {self.stock.listing.launch!r} under the {self.rules.era} rules"
        return RefusedError(f"{self.stock.symbol} is a {kind}, which has no `{move}`")

    def require(self, condition: object, otherwise: str) -> None:
        if not condition:
            raise RefusedError(f"{self.stock.symbol} {otherwise}")

    def cross_unless(self, fault: str | None) -> Outcome:
        if fault:
            return {"released": False, "reason": fault}
        cross = self.clearing()
        self.release()
        price = decimal(cross.price) if cross.paired else None
        return {"released": True, "price": price, "shares": cross.paired}
