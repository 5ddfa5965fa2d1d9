"""Seeded background trading, so that a lone client has someone to trade with.

It is not a model of a real market: a maker quotes three levels around a wandering value, takers
hit it now and then, and both bring interest to each cross.
"""

from ..market import Market
from ..orders import CROSS_ONLY, PLAIN, Cross, Order, Side, TimeInForce, TradingDesk
from ..prices import CENT, DOLLAR, Price, nearest_tick
from ..schedule import Script
from ..stock import Stock
from ..times import MINUTE, SECOND
from ..trading.changes import cancel
from ..trading.checks import find_rejection
from ..trading.entry import enter

LEVELS = 3  # The maker quotes this many prices on each side.
CROSS_ORDERS_MAX = 12  # For each stock and cross
CROSS_LEAD = 15 * MINUTE  # Orders for the open or the close start this long before its cut-off.


class SimpleFlow:
    """Background trading by one market maker, some takers, and a few orders for each cross."""

    def __init__(self, market: Market, rate: int) -> None:
        self.market = market
        self.rate = rate
        self.desk = TradingDesk("flow")
        self._random = market.seeded_random("flow").random
        self._last_token = 0
        self._quotes: dict[Stock, list[Order]] = {}
        self._cross_orders: dict[tuple[Stock, object], int] = {}

    def run(self) -> Script:
        """Act about `rate` times a second through system hours, each time in a random stock.

        So the cost does not grow with the number of stocks.
        """
        market = self.market
        yield max(market.start, market.rules.system_open)
        stocks = [stock for stock in market.stocks.values() if stock.listing.base_price]
        for stock in stocks[: self.rate * 10]:  # Ten seconds' work at once, to start with quotes
            self._act_in(stock)
        while stocks and market.is_open:
            wait_ms = int(self._random() * 2000 / self.rate)
            yield market.now + 1 + wait_ms * SECOND // 1000
            self._act_in(stocks[self._random_below(len(stocks))])

    def _act_in(self, stock: Stock) -> None:
        """Requote around the stock's last price, sometimes take, and join any coming cross."""
        value = stock.tape.last_sale or stock.listing.base_price
        assert value
        if value >= DOLLAR:
            step = max(value // 10_000 // CENT * CENT, CENT)  # A basis point, in whole cents
        else:
            step = max(value // 1000, 1)
        if stock.halt:
            if stock.halt.state != "halted":
                self._join_cross(stock, "halt", stock.halt, value, step)
            return
        self._requote(stock, nearest_tick(value + (self._random_below(3) - 1) * step), step)
        if self._random_below(4) == 0:
            side: Side = "buy" if self._random_below(2) else "sell"
            offset = 2 * step if side == "buy" else -2 * step
            self._enter(stock, side, 1 + self._random_below(3), value + offset, "ioc")
        for cross in ("open", "close"):
            if 0 < self.market.rules.cutoffs(cross).orders - self.market.now <= CROSS_LEAD:
                self._join_cross(stock, cross, cross, value, step)

    def _requote(self, stock: Stock, middle: Price, step: Price) -> None:
        """Move the maker's quotes to the levels around `middle`, keeping those already there."""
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
        fresh = [
            self._enter(stock, side, 1 + self._random_below(9), price) for side, price in wanted
        ]
        self._quotes[stock] = kept + [order for order in fresh if order]

    def _join_cross(
        self, stock: Stock, cross: Cross, occasion: object, value: Price, step: Price
    ) -> None:
        """Send one more order for a cross, up to a limit for each `occasion`.

        The occasion tells one cross from another: it is "open", "close" or the halt itself. Only
        limit orders near the last price are sent, so that the flow never blocks a reopening.
        """
        sent = self._cross_orders.get((stock, occasion), 0)
        if sent < CROSS_ORDERS_MAX:
            self._cross_orders[stock, occasion] = sent + 1
            side: Side = "buy" if sent % 2 else "sell"
            offset = self._random_below(4) * step * (1 if side == "buy" else -1)
            self._enter(stock, side, 1 + self._random_below(20), value + offset, cross=cross)

    def _enter(
        self,
        stock: Stock,
        side: Side,
        lots: int,
        price: Price,
        time_in_force: TimeInForce = "extended",
        cross: Cross | None = None,
    ) -> Order | None:
        """Enter an order for `lots` round lots and return it, or None if it would be rejected."""
        self._last_token += 1
        shares = lots * stock.listing.lot
        limit = nearest_tick(price)
        order = Order(
            self.desk,
            self._last_token,
            stock,
            side,
            shares,
            limit,
            time_in_force,
            cross=cross,
            attributes=CROSS_ONLY if cross else PLAIN,
        )
        if find_rejection(self.market, order):
            return None
        enter(self.market, order)
        return order

    def _random_below(self, bound: int) -> int:
        """Return a random whole number from 0 up to, but not including, `bound`."""
        return int(self._random() * bound)
