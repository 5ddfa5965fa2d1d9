"""The official close of an ETP whose cross trades less than a round lot: Rule 4754(b)(4)(A)."""

from fractions import Fraction

from ..market import Market
from ..prices import nearest_tick, percent
from ..stock import Stock
from ..trading.quotes import national_quote


def sample_midpoint(market: Market, stock: Stock) -> None:
    """Called each second of the closing NOII."""
    rules, (first, last) = market.rules, market.rules.midpoint_close_leads
    if stock.listing.is_listed_elsewhere or not last <= rules.market_close - market.now <= first:
        return
    bid, ask = national_quote(stock)
    if (
        bid
        and ask
        and 0 <= ask - bid <= percent(rules.midpoint_close_spread_percent, Fraction(bid + ask, 2))
    ):
        stock.on_close.midpoints.append((bid + ask) // 2)


def set_midpoint_close(stock: Stock, crossed: int) -> None:
    """Our choice: the mean is rounded to a tick."""
    if (midpoints := stock.on_close.midpoints) and crossed < stock.listing.lot:
        stock.on_close.midpoint_close = nearest_tick(Fraction(sum(midpoints), len(midpoints)))
