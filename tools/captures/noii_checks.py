"""What holds of every one of 30,635 real closing NOIIs, and follows from Rule 4754."""

from ...engine.prices import CENT, Price, dollars
from ...protocol.itch import Noii

THRESHOLD_FLOOR: Price = 50 * CENT
SLACK: Price = 2 * CENT  # The quote may have moved since the NOII was worked out.


def fault_in_early(noii: Noii) -> tuple[str, str] | None:
    rule = "4752(a)(1)" if noii.cross_type == "O" else "4754(a)(10)"
    has_prices = noii.near_price or noii.far_price
    return (rule, "an early indicator has a near or far price") if has_prices else None


def fault_in_closing(noii: Noii, bid: Price | None, ask: Price | None) -> tuple[str, str] | None:
    """For a full NOII. With no quote, the threshold is not checked."""
    reference, near, far = noii.reference_price, noii.near_price, noii.far_price
    if not near:
        text = f"its NOII pairs {noii.paired_shares:,} shares, but has no near price"
        return ("4754(a)(7)(E)", text) if noii.paired_shares else None
    # A book that is known only in part has a wider quote, and the offer is above any midpoint.
    if bid and ask and max(bid - near, near - ask) > max(ask // 10, THRESHOLD_FLOOR) + SLACK:
        quote = f"{dollars(bid)} by {dollars(ask)}"
        return (
            "4754(b)(2)(E)",
            f"the near price {dollars(near)} is beyond the threshold around {quote}",
        )
    prices, side = list(filter(None, (reference, near, far))), noii.imbalance_direction
    if side in "BS" and prices != sorted(prices, reverse=side == "S"):
        way = "rise with a buy" if side == "B" else "fall with a sell"
        found = ", ".join(map(dollars, prices))
        return "4754(a)(7)", f"the reference, near and far prices ({found}) should {way} imbalance"
    return None
