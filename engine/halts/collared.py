"""What the collared reopenings share.

Collars delay a Halt Cross, and never cap its price. Only a reopening in the Closing Cross is held
to a range of prices.
"""

from fractions import Fraction
from typing import Literal

from ..cross.halted_close import HaltedClose
from ..cross.price import PriceRange
from ..events import CollarsSet
from ..market import Market
from ..prices import Price, dollars, nearest_tick, percent, ticks_within
from ..stock import Stock
from ..times import Time
from .halt import Halt


class CollaredHalt(Halt):
    """A halt that is extended for as long as its cross would be outside the auction collars."""

    def __init__(self, market: Market, stock: Stock, reference: Price) -> None:
        super().__init__(market, stock, reference)
        self.reference = reference  # The Auction Reference Price
        self.collars: CollarsSet | None = None
        self.reopens_in_close = False  # It will reopen in the Closing Cross.

    def set_collars(
        self, lower: Price | Fraction, upper: Price | Fraction, extension: int = 0
    ) -> None:
        """Round the collars to the nearest tick and publish them. Rule 4753(a)(3)(F) to (H)."""
        lower = nearest_tick(lower)
        upper = nearest_tick(upper)
        self.collars = CollarsSet(self.stock, self.reference, lower, upper, extension)
        self.market.emit(self.collars)

    def widen(self, down: Price | Fraction, up: Price | Fraction) -> None:
        """Move the lower collar down and the upper collar up, and count one more extension."""
        last = self.collars
        assert last
        self.set_collars(last.lower - down, last.upper + up, last.extension + 1)

    def defer_to_closing_cross(self) -> None:
        """From 15:50, give up the Halt Cross and wait for the Closing Cross instead.

        Rule 4120(b)(4)(A)(i)a.4 and c.4: there is no further extension. This stops the script, and
        publishes the close's thresholds. Before 15:50 and from 16:00, it does nothing.
        """
        cutoffs = self.rules.cutoffs("close")
        if self.collars and cutoffs.cancels <= self.market.now < cutoffs.cross:
            self.stop()
            self.reopens_in_close = True
            self.period_ends = cutoffs.cross
            # Our choice: the thresholds go out as collars, and do not count as an extension.
            self.set_collars(*self.closing_thresholds(self.collars), self.collars.extension)

    def closing_cross(self) -> HaltedClose | None:
        """Return the stock's Closing Cross, bounded by its collars, if it waits for the close."""
        if not (self.reopens_in_close and self.collars):
            return None
        return HaltedClose(
            self.stock, self.reference, PriceRange(self.collars.lower, self.collars.upper)
        )

    def handle_missed_close(self) -> None:
        """Start the reopening afresh, if the stock was to reopen in the close and did not."""
        # The stock was blocked at 16:00. Our choice: it reopens after hours, afresh.
        if self.reopens_in_close:
            self.reopens_in_close = False
            self.start_quoting()

    def will_reopen_in_close(self) -> bool:
        """Whether the stock waits for the close, or its next check falls at or after 15:50."""
        cutoff = self.rules.cutoffs("close").cancels
        if self.reopens_in_close:
            return True
        return self.market.now < cutoff <= (self.next_check_ignoring_close() or 0)

    def closing_thresholds(self, last: CollarsSet) -> tuple[Price, Price]:
        """Return the range for the Closing Cross: the last collars, both moved out by a step.

        Rule 4754(b)(7)(E) does not round them, so the cross may not pass the exact amounts.
        """
        step = max(percent(self.rules.hybrid_close_percent, self.reference), self.minimum_step())
        return ticks_within(last.lower - step, last.upper + step)

    def minimum_step(self) -> Fraction:
        """Return the least that a collar moves: $1, or $0.50 for a reference price up to $1.

        Rule 4120(b)(4)(A)(i)a.
        """
        rules = self.rules
        is_low = self.reference <= rules.low_price_max
        return Fraction(rules.low_price_collar_floor if is_low else rules.collar_floor)

    def order_imbalance(self) -> Literal["buy", "sell"] | None:
        """Return the side whose pressure blocks the release, or None: Rule 4120(b)(4)(A)(i)a.5.

        A side blocks it if its market orders would not fill, or if it pushes the price past a
        collar.
        """
        assert self.collars
        cross = self.clearing()
        if cross.market_buys_left or cross.market_sells_left:
            return "buy" if cross.market_buys_left else "sell"
        if cross.paired and not self.collars.lower <= cross.price <= self.collars.upper:
            return "buy" if cross.price > self.collars.upper else "sell"
        return None

    def is_balanced(self) -> bool:
        """Whether no order imbalance blocks the release."""
        return self.order_imbalance() is None

    def earliest_release(self) -> Time | None:
        """Return the end of this period, or now if it may end early and the book is balanced."""
        is_open_ended = self.collars and self.collars.extension >= 2  # From the third period on
        return self.market.now if is_open_ended and self.is_balanced() else self.period_ends

    def describe_blocker(self) -> str | None:
        """Say what blocks any halt, or else that this one waits for the Closing Cross."""
        if blocker := super().describe_blocker():
            return blocker
        if self.reopens_in_close:
            return "it is quoting after the cut-off, so it reopens in the Closing Cross"
        return None

    def describe_book_problem(self) -> str | None:
        """Say that market orders would not fill, or that the price is outside a collar."""
        if problem := super().describe_book_problem():
            return problem
        if not self.collars or self.is_balanced():
            return None
        price = dollars(self.clearing().price)
        if self.order_imbalance() == "buy":
            return f"{price} is above the upper collar of {dollars(self.collars.upper)}"
        return f"{price} is below the lower collar of {dollars(self.collars.lower)}"
