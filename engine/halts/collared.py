"""What the collared reopenings share. Collars delay the cross; they never cap its price."""

from fractions import Fraction
from typing import Literal

from ..cross.halted_close import HaltedClose
from ..cross.price import Bounds
from ..events import CollarsSet
from ..market import Market
from ..prices import Price, dollars, nearest_tick, percent, ticks_within
from ..stock import Stock
from ..times import Time
from .halt import Halt


class CollaredHalt(Halt):
    def __init__(self, market: Market, stock: Stock, reference: Price) -> None:
        super().__init__(market, stock, reference)
        self.reference = reference  # The Auction Reference Price
        self.collars: CollarsSet | None = None
        self.closes = False  # It will reopen in the Closing Cross.

    def set_collars(
        self, lower: Price | Fraction, upper: Price | Fraction, extension: int = 0
    ) -> None:
        """Round the collars to the nearest tick and publish them. Rule 4753(a)(3)(F) to (H)."""
        lower, upper = nearest_tick(lower), nearest_tick(upper)
        self.collars = CollarsSet(self.stock, self.reference, lower, upper, extension)
        self.market.emit(self.collars)

    def widen(self, down: Price | Fraction, up: Price | Fraction) -> None:
        last = self.collars
        assert last
        self.set_collars(last.lower - down, last.upper + up, last.extension + 1)

    def head_for_the_close(self) -> None:
        """Rule 4120(b)(4)(A)(i)a.4 and c.4: no Halt Cross and no further extension."""
        cutoffs = self.rules.cutoffs("close")
        if self.collars and cutoffs.cancels <= self.market.now < cutoffs.cross:
            self.stop()
            self.closes, self.period_ends = True, cutoffs.cross
            # Our choice: the thresholds go out as collars, and do not count as an extension.
            self.set_collars(*self.closing_thresholds(self.collars), self.collars.extension)

    def closing_cross(self) -> HaltedClose | None:
        if not (self.closes and self.collars):
            return None
        return HaltedClose(
            self.stock, self.reference, Bounds(self.collars.lower, self.collars.upper)
        )

    def miss_the_close(self) -> None:
        if self.closes:  # It was blocked at 16:00. Our choice: it reopens after hours, afresh.
            self.closes = False
            self.start_quoting()

    def is_bound_for_the_close(self) -> bool:
        cutoff = self.rules.cutoffs("close").cancels
        return self.closes or self.market.now < cutoff <= (self.own_check() or 0)

    def closing_thresholds(self, last: CollarsSet) -> tuple[Price, Price]:
        """Rule 4754(b)(7)(E): both of the last collars move out.

        The rule does not round them, so the cross may not pass the exact amounts.
        """
        step = max(percent(self.rules.hybrid_close_percent, self.reference), self.floor())
        return ticks_within(last.lower - step, last.upper + step)

    def floor(self) -> Fraction:
        """The least step of Rule 4120(b)(4)(A)(i)a: $1, or $0.50 for a reference up to $1."""
        rules = self.rules
        is_low = self.reference <= rules.low_price_max
        return Fraction(rules.low_price_collar_floor if is_low else rules.collar_floor)

    def order_imbalance(self) -> Literal["buy", "sell"] | None:
        """Rule 4120(b)(4)(A)(i)a.5: the side whose pressure blocks the release, if any."""
        assert self.collars
        cross = self.clearing()
        if cross.market_buys_left or cross.market_sells_left:
            return "buy" if cross.market_buys_left else "sell"
        if cross.paired and not self.collars.lower <= cross.price <= self.collars.upper:
            return "buy" if cross.price > self.collars.upper else "sell"
        return None

    def is_balanced(self) -> bool:
        return self.order_imbalance() is None

    def earliest_release(self) -> Time | None:
        is_open_ended = self.collars and self.collars.extension >= 2  # From the third period on
        return self.market.now if is_open_ended and self.is_balanced() else self.period_ends

    def what_stops_it(self) -> str | None:
        text = "it is quoting after the cut-off, so it reopens in the Closing Cross"
        return super().what_stops_it() or (text if self.closes else None)

    def fault_in_the_book(self) -> str | None:
        if (fault := super().fault_in_the_book()) or not self.collars or self.is_balanced():
            return fault
        price = dollars(self.clearing().price)
        if self.order_imbalance() == "buy":
            return f"{price} is above the upper collar of {dollars(self.collars.upper)}"
        return f"{price} is below the lower collar of {dollars(self.collars.lower)}"
