"""A procedure that nothing else knows of runs, and answers the console, by its `reopen` alone."""

from haltcross.engine.halts.halt import Halt
from haltcross.engine.times import MINUTE
from haltcross.gateway.operator.console.offered_commands import (
    next_check,
    stock_commands,
    why_not_trading,
)
from support.offline import OfflineExchange, ns, px


class CoolingOff(Halt):
    """A made-up halt that quotes for two minutes and then reopens."""

    def reopen(self):
        yield from self.period(2 * MINUTE)
        self.release()


def test_a_new_kind_of_halt_is_one_class():
    exchange = OfflineExchange(start="10:00:00")
    stock = exchange.market.stocks["ABC"]
    CoolingOff(exchange.market, stock, px("100")).begin("halted", "T1")
    assert why_not_trading(stock) == "Quoting has not begun."
    assert "quote" in stock_commands(exchange.market, stock)

    exchange.run("quote", "ABC")
    exchange.alice.buy(100, "101")
    exchange.bob.sell(100, "101")
    assert next_check(stock) == ns("10:02:00")
    assert why_not_trading(stock).endswith("must run in full; next check 10:02:00.")
    assert "quote" not in stock_commands(exchange.market, stock)

    exchange.advance("10:02:00")
    assert [(m.timestamp, m.shares, m.price) for m in exchange.feed.new("Q")] == [
        (ns("10:02:00"), 100, px("101"))
    ]
