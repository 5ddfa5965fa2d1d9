"""Every number that a rule fixes, in one table."""

from typing import Literal, NamedTuple

from msgspec import Struct

from .prices import CENT, DOLLAR, Price
from .times import MINUTE, SECOND, Time, at

Era = Literal["2025", "2013", "pre-2013"]


class Cutoffs(NamedTuple):
    """The times of day that lead up to the Opening or the Closing Cross."""

    cancels: Time  # The early indicator begins, and orders are locked in.
    orders: Time  # The full NOII begins, and only late limit orders are taken.
    late_orders: Time  # Late limit orders are no longer taken as such.
    cross: Time


class Rules(Struct, frozen=True, kw_only=True):
    """The times, percentages and amounts that the rules fix, for one era."""

    era: Era = "2025"
    protections: bool = False  # Without them, the log says what they would have done.

    # The day
    first_message: Time = at(3)  # Our choice: Nasdaq's comes a few minutes later, at no set time.
    system_open: Time = at(4)
    recent_sale_from: Time = at(9, 15)
    market_open: Time = at(9, 30)
    market_close: Time = at(16)
    system_close: Time = at(20)
    last_message: Time = at(20, 5)

    # Rules 4752 and 4754: the Opening and Closing Crosses
    # A lead is how long before the cross each of the first three `Cutoffs` comes.
    opening_leads: tuple[Time, Time, Time] = (5 * MINUTE, 2 * MINUTE, 30 * SECOND)
    closing_leads: tuple[Time, Time, Time] = (10 * MINUTE, 5 * MINUTE, 2 * MINUTE)
    early_indicator_interval: Time = 10 * SECOND
    indicator_interval: Time = SECOND
    threshold_percent: int = 10
    etp_threshold_percent: int = 5
    dear_etp_threshold_percent: int = 3
    dear_etp_above: Price = 50 * DOLLAR
    threshold_floor: Price = 50 * CENT
    luld_close_percent: int = 10
    hybrid_close_percent: int = 10  # Our choice: the rule leaves it to Nasdaq's management.

    # Rule 4754(b)(4)(A): the closing price of a quiet ETP
    midpoint_close_leads: tuple[Time, Time] = (2 * MINUTE, 5 * SECOND)
    midpoint_close_spread_percent: int = 10

    # Rules 4702 and 4703: order types and attributes
    post_only_gain: Price = CENT
    penny_fee_basis_points: int = 30  # Our choice: the rule names fees and rebates, not figures.
    peg_waits: Time = SECOND
    peg_collar_percent: int = 5
    peg_collar_floor: Price = 25 * CENT

    # Rule 4757(c): Limit Order Protection
    protection_percent: int = 10
    protection_floor: Price = 50 * CENT

    # Rule 4763: the short sale price test
    short_sale_decline_percent: int = 10

    # Rule 4755: the Extended Trading Close
    extended_close_lasts: Time = 5 * MINUTE
    extended_close_interval: Time = 5 * SECOND
    extended_close_basis_points: int = 50
    extended_close_floor: Price = CENT

    # Rule 4753: the Halt Cross
    noii_interval: Time = SECOND

    # Rule 4120(b)(4)(A)(i)a: reopening a halt
    display_only_period: Time = 5 * MINUTE
    extension_period: Time = 5 * MINUTE
    collar_percent: int = 10
    third_period_collar_percent: int = 20
    collar_floor: Price = DOLLAR
    low_price_collar_floor: Price = 50 * CENT
    low_price_max: Price = DOLLAR

    # Rules 4120(b)(4)(A)(i)c and 4121(d): reopening a pause or a breaker
    pause_collar_percent: int = 5
    pause_low_price_step: Price = 15 * CENT
    pause_low_price_max: Price = 3 * DOLLAR

    # The LULD Plan
    tier_percents: tuple[int, int] = (5, 10)
    mid_price_max: Price = 3 * DOLLAR
    mid_price_band_percent: int = 20
    mid_price_min: Price = 75 * CENT
    penny_band_percent: int = 75
    penny_band_max: Price = 15 * CENT
    bands_double_before_close: Time = 25 * MINUTE
    mean_window: Time = 5 * MINUTE
    reference_holds: Time = 30 * SECOND
    reference_move_percent: int = 1
    limit_state_lasts: Time = 15 * SECOND

    # Rule 4121: market-wide circuit breakers
    index_close: Price = 6000 * DOLLAR  # Our choice of a figure.
    breaker_percents: tuple[int, int, int] = (7, 13, 20)
    breaker_period: Time = 15 * MINUTE
    last_breaker_before_close: Time = 35 * MINUTE

    # Rule 4120(b)(4)(C): IPOs
    ipo_display_only: Time = 10 * MINUTE
    price_bands: tuple[Price, ...] = tuple(range(0, 51 * CENT, CENT))
    price_band_max: Price = 50 * CENT

    # Rule 4120(b)(4)(C)(iv): direct listings with a capital raise
    raise_floor_percent: int = 20
    raise_ceiling_percent: int = 80
    raise_calm_period: Time = 10 * MINUTE
    raise_calm_percent: int = 10
    raise_collar_percent: int = 10
    raise_wait: Time = 5 * MINUTE
    raise_restart_after: Time = 30 * MINUTE

    # Rule 4120(b)(4)(A)(i)d: the Initial ETP Open, from 09:30
    etp_display_only: Time = 10 * MINUTE
    etp_dlp_window: Time = 5 * MINUTE

    # Rule 4120(c)(7) before 2025, as in SR-NASDAQ-2013-092
    volatility_window: Time = 15 * SECOND
    volatility_percent: int = 5
    volatility_floor: Price = 50 * CENT
    short_extension: Time = MINUTE
    ipo_extensions_max: int = 6
    random_delay_max: Time = 15 * SECOND

    def cutoffs(self, cross: str) -> Cutoffs:
        """Return the cut-off times of the "open" or the "close"."""
        if cross == "open":
            time = self.market_open
            cancels, orders, late_orders = self.opening_leads
        else:
            time = self.market_close
            cancels, orders, late_orders = self.closing_leads
        return Cutoffs(time - cancels, time - orders, time - late_orders, time)


EARLY_CLOSE = {"market_close": at(13), "system_close": at(17), "last_message": at(17, 5)}


def rule_set(era: Era) -> Rules:
    """Return the default rules of an era."""
    if era == "2025":
        return Rules()
    return Rules(era=era, noii_interval=5 * SECOND, ipo_display_only=15 * MINUTE)
