"""Seeded background trading, so that a lone client has someone to trade with.

It is not a model of a real market: a maker quotes three levels around a wandering value, takers
hit it now and then, and both bring interest to each cross.
"""

from ..market import Market
from ..orders import CROSS_ONLY, PLAIN, Cross, Desk, Order, Side, TimeInForce
from ..prices import CENT, DOLLAR, Price, nearest_tick
from ..schedule import Script
from ..stock import Stock
from ..times import MINUTE, SECOND
from ..trading.changes import cancel
from ..trading.checks import check
from ..trading.entry import enter

LEVELS = 3
CROSS_ORDERS_MAX = 12  # For each stock and cross
CROSS_LEAD = 15 * MINUTE


class Flow:
    def __init__(self, market: Market, rate: int) -> None:
        self.market, self.rate = market, rate
        self.desk = Desk("flow")
        self._random = market.chance("flow").random
        self._tokens = 0
        self._quotes: dict[Stock, list[Order]] = {}
        self._cross_orders: dict[tuple[Stock, object], int] = {}

    def run(self) -> Script:
        """`rate` visits a second, each to one stock, so the cost does not grow with the list."""
        market = self.market
        yield max(market.start, market.rules.system_open)
        stocks = [stock for stock in market.stocks.values() if stock.listing.base_price]
        for stock in stocks[: self.rate * 10]:
            self.visit(stock)
        while stocks and market.is_open:
            yield market.now + 1 + int(self._random() * 2000 / self.rate) * SECOND // 1000
            self.visit(stocks[self._below(len(stocks))])

    def visit(self, stock: Stock) -> None:
        value = stock.tape.last_sale or stock.listing.base_price
        assert value
        step = (
            max(value // 10_000 // CENT * CENT, CENT) if value >= DOLLAR else max(value // 1000, 1)
        )
        if stock.halt:
            if stock.halt.state != "halted":
                self._join_cross(stock, "halt", stock.halt, value, step)
            return
        self._quote(stock, nearest_tick(value + (self._below(3) - 1) * step), step)
        if self._below(4) == 0:
            side: Side = "buy" if self._below(2) else "sell"
            reach = 2 * step if side == "buy" else -2 * step
            self._enter(stock, side, 1 + self._below(3), value + reach, "ioc")
        for cross in ("open", "close"):
            if 0 < self.market.rules.cutoffs(cross).orders - self.market.now <= CROSS_LEAD:
                self._join_cross(stock, cross, cross, value, step)

    def _quote(self, stock: Stock, middle: Price, step: Price) -> None:
        wanted: dict[tuple[Side, Price], None] = {}
        for level in range(1, LEVELS + 1):
            wanted["buy", nearest_tick(middle - level * step)] = None
            wanted["sell", nearest_tick(middle + level * step)] = None
        kept = []
        for order in self._quotes.get(stock, ()):
            if order.leaves and (order.side, order.price) in wanted:
                del wanted[order.side, order.price]
                kept.append(order)
            elif order.leaves:
                cancel(self.market, order, 0)
        fresh = [self._enter(stock, side, 1 + self._below(9), price) for side, price in wanted]
        self._quotes[stock] = kept + [order for order in fresh if order]

    def _join_cross(
        self, stock: Stock, cross: Cross, occasion: object, value: Price, step: Price
    ) -> None:
        """Limit orders near the last price only, so that the flow never blocks a reopening."""
        sent = self._cross_orders.get((stock, occasion), 0)
        if sent < CROSS_ORDERS_MAX:
            self._cross_orders[stock, occasion] = sent + 1
            side: Side = "buy" if sent % 2 else "sell"
            reach = self._below(4) * step * (1 if side == "buy" else -1)
            self._enter(stock, side, 1 + self._below(20), value + reach, cross=cross)

    def _enter(
        self,
        stock: Stock,
        side: Side,
        lots: int,
        price: Price,
        time_in_force: TimeInForce = "extended",
        cross: Cross | None = None,
    ) -> Order | None:
        self._tokens += 1
        shares, limit = lots * stock.listing.lot, nearest_tick(price)
        order = Order(
            self.desk,
            self._tokens,
            stock,
            side,
            shares,
            limit,
            time_in_force,
            cross=cross,
            attributes=CROSS_ONLY if cross else PLAIN,
        )
        if check(self.market, order):
            return None
        enter(self.market, order)
        return order

    def _below(self, bound: int) -> int:
        return int(self._random() * bound)
