"""The trading day, from the first message to the last."""

from .events import Listed, Phase, PhaseBegan, ShortSaleStateChanged, StateChanged
from .market import Market
from .schedule import Script
from .trading.entry import place
from .trading.resting import cancel_each, lift


def trading_day(market: Market) -> Script:
    rules = market.rules
    yield min(rules.first_message, market.start)
    _begin(market, "start")
    stocks = market.stocks.values()
    market.events += [Listed(stock) for stock in stocks]
    market.events += [StateChanged(stock, "trading") for stock in stocks]
    market.events += [ShortSaleStateChanged(stock, "none") for stock in stocks]

    yield rules.system_open
    _begin(market, "pre_market")

    yield rules.market_open
    _begin(market, "market")
    for stock in stocks:
        for order in stock.early.orders():
            lift(market, order)
            order.time = market.next_id()
            place(market, order)

    yield rules.market_close
    _begin(market, "post_market")
    for stock in stocks:
        day_orders = (order for order in stock.orders() if order.time_in_force == "day")
        cancel_each(market, day_orders, "expired")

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
