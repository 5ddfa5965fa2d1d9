"""What the collared reopenings share. Collars delay the cross; they never cap its price."""

from fractions import Fraction
from typing import Literal

from ..events import CollarsSet
from ..prices import Price, nearest_tick
from .halt import Halt


class CollaredHalt(Halt):
    collars: CollarsSet | None = None

    def set_collars(
        self, reference: Price, lower: Price | Fraction, upper: Price | Fraction
    ) -> None:
        """Round the collars to the nearest tick and publish them. Rule 4753(a)(3)(F) to (H)."""
        extension = self.collars.extension + 1 if self.collars else 0
        lower, upper = nearest_tick(lower), nearest_tick(upper)
        self.collars = CollarsSet(self.stock, reference, lower, upper, extension)
        self.market.emit(self.collars)

    def widen(self, down: Price | Fraction, up: Price | Fraction) -> None:
        assert self.collars
        self.set_collars(self.collars.reference, self.collars.lower - down, self.collars.upper + up)

    def order_imbalance(self) -> Literal["buy", "sell"] | None:
        """Rule 4120(c)(7)(E): the side whose pressure blocks the release. On a collar passes."""
        assert self.collars
        cross = self.clearing()
        if cross.market_buys_left or cross.market_sells_left:
            return "buy" if cross.market_buys_left else "sell"
        if cross.paired and not self.collars.lower <= cross.price <= self.collars.upper:
            return "buy" if cross.price > self.collars.upper else "sell"
        return None

    def is_balanced(self) -> bool:
        return self.order_imbalance() is None
