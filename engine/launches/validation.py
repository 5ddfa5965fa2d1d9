"""The Expected Price and the validation checks: Rules 4120(b)(4)(C)(i), (ii) and (A)(i)d.2, 3."""

from ..errors import RefusedError
from ..prices import Price, decimal, dollars
from .launch import Launch, Outcome


def _nearest(prices: tuple[Price, ...], wanted: Price) -> Price:
    return min(prices, key=lambda price: abs(price - wanted))


class ValidatedLaunch(Launch):
    """A launch that may cross only within its agent's price bands around the Expected Price."""

    upper_band: Price = 0
    lower_band: Price = 0
    expected_price: Price | None = None

    def set_bands(self, upper: Price | None, lower: Price | None) -> None:
        """Set how far above and below the Expected Price the launch may cross.

        A band that is None stays as it is. One that the exchange does not offer is refused.
        """
        allowed = self.rules.price_bands
        for band in (upper, lower):
            if band is not None and band not in allowed:
                nearest = dollars(_nearest(allowed, band))
                raise RefusedError(
                    f"{dollars(band)} is not one of the exchange's price bands, which run from "
                    f"$0.00 to {dollars(max(allowed))}; the nearest is {nearest}"
                )
        if upper is not None:
            self.upper_band = upper
        if lower is not None:
            self.lower_band = lower

    def postpone(self) -> None:
        super().postpone()
        self.expected_price = None

    def shown_to_agent(self) -> Outcome:
        """Return the part of a reply that tells the agent the Expected Price."""
        return {"expected_price": decimal(self.expected_price) if self.expected_price else None}

    def require_unblocked(self) -> None:
        """Raise `RefusedError` if a hold, an operational halt or a breaker blocks the launch."""
        self.require(not self.blocker, f"cannot open now: {self.blocker}")

    def failed_check(self) -> str | None:
        """Say which of the two validation checks the cross would fail now, or return None."""
        cross = self.clearing()
        expected = self.expected_price
        # First: every market order fills.
        if problem := self.describe_unfilled_market_orders():
            return problem
        # Second: the price validation test. Our choice: a book that never crossed passes.
        if expected is None:
            return "there was no Expected Price, and now the book crosses" if cross.paired else None
        if not cross.paired:
            return f"nothing crosses now, but the Expected Price is {dollars(expected)}"
        lowest = max(0, expected - self.lower_band)
        highest = expected + self.upper_band
        if not lowest <= cross.price <= highest:
            return (
                f"the cross price {dollars(cross.price)} is outside {dollars(lowest)} to "
                f"{dollars(highest)}, the bands around the Expected Price {dollars(expected)}"
            )
        return None

    def allowed_commands(self) -> dict[str, bool]:
        return super().allowed_commands() | {"bands": True}

    def describe_awaited_approval(self) -> str:
        """Say which check an approval would fail now, or that only the approval is missing."""
        return self.failed_check() or "both checks would pass; it waits for its agent to approve"
