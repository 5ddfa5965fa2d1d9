"""The Expected Price and the validation checks: Rules 4120(b)(4)(C)(i), (ii) and (A)(i)d.2, 3."""

from ..errors import RefusedError
from ..prices import Price, decimal, dollars
from .launch import Launch, Outcome


class ValidatedLaunch(Launch):
    upper_band: Price = 0
    lower_band: Price = 0
    expected_price: Price | None = None

    def set_bands(self, upper: Price | None, lower: Price | None) -> None:
        allowed = self.rules.price_bands
        for band in (upper, lower):
            if band is not None and band not in allowed:
                nearest = dollars(min(allowed, key=lambda each: abs(each - (band or 0))))
                raise RefusedError(
                    f"{dollars(band)} is not one of the exchange's price bands, which run from "
                    f"$0.00 to {dollars(max(allowed))}; the nearest is {nearest}"
                )
        self.upper_band = self.upper_band if upper is None else upper
        self.lower_band = self.lower_band if lower is None else lower

    def postpone(self) -> None:
        super().postpone()
        self.expected_price = None

    def shown_to_agent(self) -> Outcome:
        return {"expected_price": decimal(self.expected_price) if self.expected_price else None}

    def require_free(self) -> None:
        self.require(not self.blocker, f"cannot open now: {self.blocker}")

    def failed_check(self) -> str | None:
        cross, expected = self.clearing(), self.expected_price
        # First: every market order fills.
        if fault := self.market_order_fault():
            return fault
        # Second: the price validation test. Our choice: a book that never crossed passes.
        if expected is None:
            return "there was no Expected Price, and now the book crosses" if cross.paired else None
        if not cross.paired:
            return f"nothing crosses now, but the Expected Price is {dollars(expected)}"
        lowest, highest = max(0, expected - self.lower_band), expected + self.upper_band
        if not lowest <= cross.price <= highest:
            return (
                f"the cross price {dollars(cross.price)} is outside {dollars(lowest)} to "
                f"{dollars(highest)}, the bands around the Expected Price {dollars(expected)}"
            )
        return None

    def moves(self) -> dict[str, bool]:
        return super().moves() | {"bands": True}

    def awaited_approval(self) -> str:
        return self.failed_check() or "both checks would pass; it waits for its agent to approve"
