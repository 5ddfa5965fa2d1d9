"""The trading day, from the first message to the last."""

from collections.abc import Callable

from ..events import BreakerLevelsSet, Phase, PhaseBegan
from ..halts.halt import halt_of
from ..market import Market
from ..prices import nearest_cent, percent
from ..schedule import Script
from ..stock import Stock
from ..times import SECOND
from ..trading.resting import cancel_all
from .closing import close_stock
from .directory import announce, open_for_orders
from .extended_close import run_extended_close
from .indicator import indicate
from .opening import arm_protections_and_run_held_changes, open_stock

RECORDED_CROSS_WAIT = 4 * SECOND  # How long a stock waits for its capture's open or close


def trading_day(market: Market) -> Script:
    """Run the day: each phase in turn, with the NOIIs and crosses of the open and the close.

    A late start publishes the phases so far, but runs no earlier cross. Yielding `market.now`
    offers a pause between two stocks. Nothing else runs in it, since this script has the highest
    priority.
    """
    rules = market.rules
    yield min(rules.first_message, market.start)
    _begin_phase(market, "start")
    stocks = market.stocks.values()
    announce(market, list(stocks))
    declines = (percent(100 - rate, rules.index_close) for rate in rules.breaker_percents)
    market.emit(BreakerLevelsSet(tuple(map(nearest_cent, declines))))

    yield rules.system_open
    _begin_phase(market, "pre_market")
    for stock in stocks:
        open_for_orders(market, stock)

    opening = rules.cutoffs("open")
    yield from indicate(market, "open", opening.cancels, opening.orders, opening.cross)
    yield rules.market_open
    _begin_phase(market, "market")
    yield from _cross_each(market, "open", open_stock)

    closing = rules.cutoffs("close")
    yield closing.cancels
    for stock in stocks:
        if halt := halt_of(stock):
            halt.defer_to_closing_cross()
            yield market.now
    yield from indicate(market, "close", closing.cancels, closing.orders, closing.cross)
    yield rules.market_close
    _begin_phase(market, "post_market")
    yield from _cross_each(market, "close", close_stock)
    yield from run_extended_close(market)

    yield rules.system_close
    _begin_phase(market, "closed")
    for stock in stocks:
        if halt := halt_of(stock):
            halt.stop()
        cancel_all(market, stock.orders(), "expired")
        yield market.now

    yield rules.last_message
    _begin_phase(market, "end")


def _cross_each(market: Market, kind: str, cross: Callable[[Market, Stock], None]) -> Script:
    """Run the open or the close for every stock.

    A stock that follows a capture waits for the capture's cross, and runs its own if none has come
    within `RECORDED_CROSS_WAIT`. A cross that was due before the market's start is skipped.
    """
    waiting = []
    for stock in market.stocks.values():
        if market.follows_capture(stock):
            stock.cross_book(kind).awaits_capture = True
            waiting.append(stock)
        elif market.now >= market.start:
            cross(market, stock)
        elif kind == "open":
            arm_protections_and_run_held_changes(market, stock)
        stock.settle()
        yield market.now
    if waiting:
        yield market.now + RECORDED_CROSS_WAIT
        for stock in waiting:
            if stock.cross_book(kind).awaits_capture:
                cross(market, stock)
                yield market.now


def _begin_phase(market: Market, phase: Phase) -> None:
    """Move the market into a phase of the day, and announce that."""
    market.phase = phase
    market.is_open = phase in ("pre_market", "market", "post_market")
    market.emit(PhaseBegan(phase))
