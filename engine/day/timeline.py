"""The trading day, from the first message to the last."""

from collections.abc import Callable

from ..events import BreakerLevelsSet, Phase, PhaseBegan
from ..halts.halt import halt_of
from ..market import Market
from ..prices import nearest_cent, percent
from ..schedule import Script
from ..stock import Stock
from ..times import SECOND
from ..trading.resting import cancel_each
from .closing import close_stock
from .directory import announce, open_for_orders
from .extended_close import run_extended_close
from .indicator import indicate
from .opening import begin_market_hours, open_stock

RECORDED_CROSS_WAIT = 4 * SECOND


def trading_day(market: Market) -> Script:
    """A late start publishes the phases so far, but runs no earlier cross.

    It has the first turn of any instant, so a pause between two stocks lets nothing else in.
    """
    rules = market.rules
    yield min(rules.first_message, market.start)
    _begin(market, "start")
    stocks = market.stocks.values()
    announce(market, list(stocks))
    declines = (percent(100 - rate, rules.index_close) for rate in rules.breaker_percents)
    market.emit(BreakerLevelsSet(tuple(map(nearest_cent, declines))))

    yield rules.system_open
    _begin(market, "pre_market")
    for stock in stocks:
        open_for_orders(market, stock)

    yield from indicate(market, "open", *rules.cutoffs("open")[:2], rules.market_open)
    yield rules.market_open
    _begin(market, "market")
    yield from _cross_each(market, "open", open_stock)

    yield rules.cutoffs("close").cancels
    for stock in stocks:
        if halt := halt_of(stock):
            halt.head_for_the_close()
            yield market.now
    yield from indicate(market, "close", *rules.cutoffs("close")[:2], rules.market_close)
    yield rules.market_close
    _begin(market, "post_market")
    yield from _cross_each(market, "close", close_stock)
    yield from run_extended_close(market)

    yield rules.system_close
    _begin(market, "closed")
    for stock in stocks:
        if halt := halt_of(stock):
            halt.stop()
        cancel_each(market, stock.orders(), "expired")
        yield market.now

    yield rules.last_message
    _begin(market, "end")


def _cross_each(market: Market, kind: str, cross: Callable[[Market, Stock], None]) -> Script:
    """A recorded stock crosses when its capture does, a moment later, or failing that by itself."""
    waiting = []
    for stock in market.stocks.values():
        if market.follows_capture(stock):
            stock.cross_book(kind).awaits_capture = True
            waiting.append(stock)
        elif market.now >= market.start:
            cross(market, stock)
        elif kind == "open":
            begin_market_hours(market, stock)
        stock.settle()
        yield market.now
    if waiting:
        yield market.now + RECORDED_CROSS_WAIT
        for stock in waiting:
            if stock.cross_book(kind).awaits_capture:
                cross(market, stock)
                yield market.now


def _begin(market: Market, phase: Phase) -> None:
    market.phase = phase
    market.is_open = phase in ("pre_market", "market", "post_market")
    market.emit(PhaseBegan(phase))
