"""The trading day, from the first message to the last."""

from .directory import announce, open_for_orders
from .events import BreakerLevelsSet, Phase, PhaseBegan
from .market import Market
from .prices import nearest_cent, percent
from .schedule import Script
from .trading.entry import enter_due
from .trading.resting import cancel_each


def trading_day(market: Market) -> Script:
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

    yield rules.market_open
    _begin(market, "market")
    for stock in stocks:
        stock.opened_at = None
        stock.settle()
        enter_due(market, stock)

    yield rules.market_close
    _begin(market, "post_market")
    for stock in stocks:
        day_orders = (order for order in stock.orders() if order.time_in_force == "day")
        cancel_each(market, day_orders, "expired")
        stock.settle()

    yield rules.system_close
    _begin(market, "closed")
    for stock in stocks:
        if stock.halt:
            stock.halt.stop()
        cancel_each(market, stock.orders(), "expired")

    yield rules.last_message
    _begin(market, "end")


def _begin(market: Market, phase: Phase) -> None:
    market.phase = phase
    market.is_open = phase in ("pre_market", "market", "post_market")
    market.emit(PhaseBegan(phase))
