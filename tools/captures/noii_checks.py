"""Checks the prices in a NOII.

The checks of a closing NOII follow from Rule 4754, and hold for every one of 30,635 real ones.
"""

from ...engine.prices import CENT, Price, dollars
from ...protocol.itch import Noii

THRESHOLD_MIN: Price = 50 * CENT  # The closing threshold is 10% of the price, but at least this.
TOLERANCE: Price = 2 * CENT  # The quote may have moved since the NOII was worked out.

Breach = tuple[str, str]  # A rule's number, and how it was broken


def early_noii_breach(noii: Noii) -> Breach | None:
    """Return a breach if an early indicator has a near or far price, which it must leave out."""
    if not (noii.near_price or noii.far_price):
        return None
    rule = "4752(a)(1)" if noii.cross_type == "O" else "4754(a)(10)"
    return rule, "an early indicator has a near or far price"


def closing_noii_breach(noii: Noii, bid: Price | None, ask: Price | None) -> Breach | None:
    """Return the first rule that a full closing NOII's prices break, if any.

    The threshold around the quote is checked only if both `bid` and `ask` are known.
    """
    near = noii.near_price
    if not near:
        if not noii.paired_shares:
            return None
        text = f"its NOII pairs {noii.paired_shares:,} shares, but has no near price"
        return "4754(a)(7)(E)", text

    if bid and ask:
        # This errs on the wide side. A book that is known only in part has a wider quote, and the
        # offer, of which we take 10%, is above any midpoint.
        threshold = max(ask // 10, THRESHOLD_MIN) + TOLERANCE
        if not bid - threshold <= near <= ask + threshold:
            quote = f"{dollars(bid)} by {dollars(ask)}"
            text = f"the near price {dollars(near)} is beyond the threshold around {quote}"
            return "4754(b)(2)(E)", text

    prices = [price for price in (noii.reference_price, near, noii.far_price) if price]
    side = noii.imbalance_direction
    if side in "BS" and prices != sorted(prices, reverse=side == "S"):
        trend = "rise with a buy" if side == "B" else "fall with a sell"
        listed = ", ".join(map(dollars, prices))
        text = f"the reference, near and far prices ({listed}) should {trend} imbalance"
        return "4754(a)(7)", text
    return None
