"""Reopening a LULD trading pause: Rule 4120(b)(4)(A)(i)c."""

from typing import Literal

from ..bands import Bands
from ..events import CollarsSet
from ..market import Market
from ..prices import Price, nearest_tick, percent
from ..schedule import Script
from ..stock import Stock
from .one_sided import OneSidedHalt


class LuldPause(OneSidedHalt):
    """A trading pause, after 15 seconds in a limit state at the upper or the lower band."""

    def __init__(
        self, market: Market, stock: Stock, direction: Literal["up", "down"], bands: Bands
    ) -> None:
        # 1.a): the Auction Reference Price is the band that was hit.
        super().__init__(market, stock, bands.upper if direction == "up" else bands.lower)
        self.pressure = "buy" if direction == "up" else "sell"
        self.direction = direction
        self.bands = bands

    def fallback_price(self) -> Price:
        """Return the band that was hit, around which the bands resume if nothing crosses."""
        return self.reference

    def reopen(self) -> Script:
        """Set the first collars from the bands, and quote for five minutes or more."""
        # 1.b): one collar is a step beyond that band, and the other is the opposite band.
        if self.direction == "up":
            self.set_collars(self.bands.lower, self.reference + self.step())
        else:
            self.set_collars(self.reference - self.step(), self.bands.upper)
        yield from self.quote_until_balanced(self.rules.display_only_period)

    def closing_thresholds(self, last: CollarsSet) -> tuple[Price, Price]:
        """Return the range for the Closing Cross: the collar under pressure moves out by 10%.

        A pause that began from 15:50 uses its bands in place of collars. Rule 4754(b)(6)(E).
        """
        is_new = self.began >= self.rules.cutoffs("close").cancels
        lower, upper = self.bands if is_new else (last.lower, last.upper)
        moved = upper if self.pressure == "buy" else lower
        step = max(percent(self.rules.luld_close_percent, moved), self.minimum_step())
        if self.pressure == "buy":
            return lower, nearest_tick(upper + step)
        return nearest_tick(lower - step), upper
