"""The price bands of the Limit Up-Limit Down (LULD) Plan.

In the real market the consolidated tape works them out.
"""

from fractions import Fraction
from typing import NamedTuple

from .listing import Listing
from .prices import Price, nearest_tick, percent
from .rules import Rules
from .times import Time


class Bands(NamedTuple):
    """The lowest and highest prices at which LULD lets a stock trade."""

    lower: Price
    upper: Price


def bands_around(reference: Price | Fraction, listing: Listing, rules: Rules, now: Time) -> Bands:
    """Return the LULD bands around a reference price, by Appendix A of the Plan.

    The previous close decides which row of the Plan's table applies all day.
    """
    close = listing.base_price
    tier = listing.luld_tier
    assert close and tier
    if close > rules.mid_price_max:
        width = percent(rules.tier_percents[tier - 1], reference)
    elif close >= rules.mid_price_min:
        width = percent(rules.mid_price_band_percent, reference)
    else:
        width = min(percent(rules.penny_band_percent, reference), Fraction(rules.penny_band_max))
    if tier == 2:
        width *= listing.leverage
    is_near_close = now >= rules.market_close - rules.bands_double_before_close
    if is_near_close and (tier == 1 or close <= rules.mid_price_max):
        width *= 2
    return Bands(nearest_tick(reference - width), nearest_tick(reference + width))
