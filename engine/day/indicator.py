"""Publishes the imbalance messages (NOIIs) that lead up to the open and the close."""

from typing import Literal

from ..cross.ordinary import OrdinaryCross
from ..events import Imbalance
from ..halts.halt import halt_of
from ..market import Market
from ..schedule import Script
from ..stock import Stock
from ..times import Time
from .midpoint_close import sample_midpoint

STOCKS_PER_PAUSE = 16  # After this many, a round of NOIIs lets the engine's caller do other work.


def indicate(
    market: Market, kind: Literal["open", "close"], early: Time, full: Time, cross: Time
) -> Script:
    """Publish every stock's NOII: each 10 seconds from `early`, then each second from `full`.

    This also records the reference prices that cap late orders, the side of each imbalance, and the
    midpoints for an ETP's official close.
    """
    rules = market.rules
    for time in (
        *range(early, full, rules.early_indicator_interval),
        *range(full, cross, rules.indicator_interval),
    ):
        if time < market.start:
            continue
        yield time
        for number, stock in enumerate(market.stocks.values(), 1):
            if number % STOCKS_PER_PAUSE == 0:
                yield time
            if market.follows_capture(stock):
                continue
            noii = _indication(market, stock, kind, is_early=time < full)
            market.emit(noii)
            if kind == "close" and stock.listing.is_etp and stock.is_trading:
                sample_midpoint(market, stock)
            waiting = stock.cross_book(kind)
            waiting.imbalance_side = noii.direction
            if noii.reference and (time == full or (time == early and kind == "close")):
                waiting.late_caps.append((time, noii.reference))


def _indication(
    market: Market, stock: Stock, kind: Literal["open", "close"], is_early: bool
) -> Imbalance:
    """Return the stock's NOII. It is worked out again only if its inputs have changed.

    A halt that will reopen in the Closing Cross keeps the NOII as its latest.
    """
    waiting = stock.cross_book(kind)
    halt = halt_of(stock)
    if halt and (cross := halt.closing_cross()):
        halt.noii = cross.indication(is_early)
        return halt.noii
    # Our choice: a stock that will not cross shows no interest.
    if not (stock.is_trading and waiting):
        return Imbalance(stock, kind)
    inputs = (
        stock.book.changes,
        waiting.market_and_limit.changes,
        waiting.imbalance_only.changes,
        stock.tape.last_sale,
        stock.short_sale_state,
        stock.away_quote,
        is_early,
    )
    if waiting.last_noii is None or waiting.last_noii[0] != inputs:
        waiting.last_noii = inputs, OrdinaryCross(market, stock, kind).indication(is_early)
    noii: Imbalance = waiting.last_noii[1]
    return noii
