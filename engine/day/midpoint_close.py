"""The official close of an ETP whose cross trades less than a round lot: Rule 4754(b)(4)(A)."""

from fractions import Fraction

from ..events import CrossPrinted
from ..market import Market
from ..prices import nearest_tick, percent
from ..stock import Stock
from ..trading.quotes import national_quote


def sample_midpoint(market: Market, stock: Stock) -> None:
    """Record the national quote's midpoint, if it is time to and the spread is narrow enough.

    This is called with each closing NOII.
    """
    rules = market.rules
    first_lead, last_lead = rules.midpoint_close_leads
    is_in_window = last_lead <= rules.market_close - market.now <= first_lead
    if stock.listing.is_listed_elsewhere or not is_in_window:
        return
    bid, ask = national_quote(stock)
    if not (bid and ask):
        return
    widest_spread = percent(rules.midpoint_close_spread_percent, Fraction(bid + ask, 2))
    if 0 <= ask - bid <= widest_spread:
        stock.on_close.midpoints.append((bid + ask) // 2)


def set_official_close(market: Market, printed: CrossPrinted, was_halted: bool) -> None:
    """Record what the official close comes from, once the Closing Cross has printed."""
    stock = printed.stock
    close = stock.on_close
    listing = stock.listing
    close.match = close.last_match = printed.match
    if not listing.is_etp or listing.is_listed_elsewhere or printed.shares >= listing.lot:
        return
    # (iii): with no eligible quote, or in a halt, it is the last sale before 16:00.
    close.last_match = stock.tape.last_match_before(market.rules.market_close)
    if close.midpoints and not was_halted:
        # Our choice: the mean is rounded to a tick.
        close.midpoint_close = nearest_tick(Fraction(sum(close.midpoints), len(close.midpoints)))
