"""Checks the arithmetic of auction collars: Rules 4120(b)(4)(A)(i)a and c, and 4121(d)."""

from fractions import Fraction
from typing import Literal

from ...engine.prices import CENT, DOLLAR, HIGHEST_PRICE, dollars
from ...protocol.itch import AuctionCollar

HaltKind = Literal["news", "pause", "breaker"]
COLLAR_RULES: dict[HaltKind, str] = {
    "news": "4120(b)(4)(A)(i)a",
    "pause": "4120(b)(4)(A)(i)c",
    "breaker": "4121(d)",
}


def halt_kind_for(reason: str) -> HaltKind:
    """Return the kind of halt that a Trading Action's reason code stands for."""
    if reason.startswith("LUD"):
        return "pause"
    if reason.startswith("MWC"):
        return "breaker"
    return "news"


def _collar_step(kind: HaltKind, reference: int, extension: int) -> Fraction:
    """Return how far the rule moves a collar out in this period, before rounding."""
    if kind == "news":
        percent = 10 if extension < 2 else 20
        least = DOLLAR if reference > DOLLAR else DOLLAR // 2
        return max(Fraction(reference * percent, 100), Fraction(least))
    if reference > 3 * DOLLAR:
        return Fraction(reference * 5, 100)
    return Fraction(15 * CENT)


def _rounds_to(exact: Fraction, collar: int, may_be_rounded_twice: bool) -> bool:
    """Whether `collar` could be `exact` rounded to a cent. A half may be rounded either way.

    A step that is added to an earlier collar, or to a price between ticks, may be rounded twice.
    Then anything within a cent passes.
    """
    exact = min(exact, Fraction(HIGHEST_PRICE))
    if exact <= 0:
        return collar <= CENT
    if may_be_rounded_twice:
        return abs(collar - exact) < CENT
    return abs(collar - exact) <= CENT / 2


def collar_problem(
    collars: AuctionCollar, previous: AuctionCollar | None, kind: HaltKind
) -> str | None:
    """Return what is wrong with the collars for this kind of halt, or None if they are right.

    `previous` holds the collars that an extension widens. It is None for a halt's first collars.
    """
    reference = collars.reference_price
    if previous and previous.reference_price != reference:
        moved = f"from {dollars(previous.reference_price)} to {dollars(reference)}"
        return f"the reference price moved {moved}"

    lower, upper = collars.lower_collar, collars.upper_collar
    old_lower = previous.lower_collar if previous else reference
    old_upper = previous.upper_collar if previous else reference
    step = _collar_step(kind, reference, collars.extension)
    may_be_rounded_twice = previous is not None or reference % CENT != 0
    lower_moved = _rounds_to(old_lower - step, lower, may_be_rounded_twice)
    upper_moved = _rounds_to(old_upper + step, upper, may_be_rounded_twice)

    if kind == "news" or (kind == "breaker" and not previous):
        which = "each"
        is_right = lower_moved and upper_moved
    elif previous:
        which = "just one"
        is_right = (lower_moved and upper == old_upper) or (upper_moved and lower == old_lower)
    else:  # A pause's other collar is the opposite LULD band, which the feed does not carry.
        which = "one"
        is_right = (lower_moved or upper_moved) and lower <= reference <= upper
    if is_right:
        return None

    actual = f"{dollars(lower)} and {dollars(upper)}"
    start = f"{dollars(old_lower)} and {dollars(old_upper)}" if previous else dollars(reference)
    distance = dollars(round(step))
    return f"the collars are {actual}, but {which} should be {distance} out from {start}"
