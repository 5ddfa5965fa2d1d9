"""The collar arithmetic of Rules 4120(b)(4)(A)(i)a and c, and 4121(d)."""

from fractions import Fraction
from typing import Literal

from ...engine.prices import CENT, DOLLAR, HIGHEST_PRICE, dollars
from ...protocol.itch import AuctionCollar

Stop = Literal["news", "pause", "breaker"]
RULES: dict[Stop, str] = {
    "news": "4120(b)(4)(A)(i)a",
    "pause": "4120(b)(4)(A)(i)c",
    "breaker": "4121(d)",
}


def stop_for(reason: str) -> Stop:
    return (
        "pause" if reason.startswith("LUD") else "breaker" if reason.startswith("MWC") else "news"
    )


def _step(stop: Stop, reference: int, extension: int) -> Fraction:
    if stop == "news":
        least = DOLLAR if reference > DOLLAR else DOLLAR // 2
        return max(Fraction(reference * (10 if extension < 2 else 20), 100), Fraction(least))
    return Fraction(reference * 5, 100) if reference > 3 * DOLLAR else Fraction(15 * CENT)


def _is_near(collar: int, exact: Fraction, is_rounded_twice: bool) -> bool:
    """Either way of rounding a half passes. A step may be added to a price between ticks."""
    exact = min(exact, Fraction(HIGHEST_PRICE))
    if exact <= 0:
        return collar <= CENT
    return abs(collar - exact) < CENT if is_rounded_twice else abs(collar - exact) <= CENT / 2


def fault_in(collars: AuctionCollar, before: AuctionCollar | None, stop: Stop) -> str | None:
    """`before` is the period's previous message, for an extension."""
    reference, step = (
        collars.reference_price,
        _step(stop, collars.reference_price, collars.extension),
    )
    if before and before.reference_price != reference:
        moved = f"from {dollars(before.reference_price)} to {dollars(reference)}"
        return f"the reference price moved {moved}"
    low, high = (before.lower_collar, before.upper_collar) if before else (reference, reference)
    down = _is_near(collars.lower_collar, low - step, bool(before or reference % CENT))
    up = _is_near(collars.upper_collar, high + step, bool(before or reference % CENT))
    if stop == "news" or (stop == "breaker" and not before):
        is_right, which = down and up, "each"
    elif before:
        is_right = (down and collars.upper_collar == high) or (up and collars.lower_collar == low)
        which = "just one"
    else:  # The other collar is the opposite band, which the feed does not carry.
        is_right, which = (
            (down or up) and collars.lower_collar <= low <= collars.upper_collar,
            "one",
        )
    if is_right:
        return None
    found = f"{dollars(collars.lower_collar)} and {dollars(collars.upper_collar)}"
    start = f"{dollars(low)} and {dollars(high)}" if before else dollars(reference)
    return f"the collars are {found}, but {which} should be {dollars(round(step))} out from {start}"
