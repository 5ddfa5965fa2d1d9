"""Seeded background trading with a real day's mix of messages.

Nasdaq's feed is about 44% adds, 43% deletes, 7% replaces, 2% executions and 1% partial cancels.
Only that mix is real: the sizes, prices and timing are ours.
"""

from collections import deque

from ..commands.supervision import BreakTrade
from ..market import Market
from ..orders import CROSS_ONLY, PLAIN, Cross, Desk, Display, Order, Side, TimeInForce
from ..prices import CENT, DOLLAR, Price, nearest_tick, tick_above, tick_below
from ..schedule import Script
from ..stock import Stock
from ..times import SECOND
from ..trading.changes import cancel, replace
from ..trading.checks import check
from ..trading.entry import enter
from ..values import SHARES_MAX
from .simple import CROSS_LEAD

RESTING_FEWEST, RESTING_MOST = 20, 120  # In each stock
DEPTH_STEPS, WANDER_STEPS = 30, 40
TRADES_PER_BREAK = 50  # Far fewer than on a real day, so that every day has some.


class Interest:
    """What the flow has in one stock."""

    def __init__(self, stock: Stock, base: Price) -> None:
        self.stock, self.base = stock, base
        self.step = max(base // 10_000 // CENT * CENT, CENT) if base >= DOLLAR else 1
        self.drift = 0  # Steps from the base
        self.orders: list[Order] = []

    def price(self, steps_up: int) -> Price:
        return nearest_tick(self.base + (self.drift + steps_up) * self.step)


class RealFlow:
    def __init__(self, market: Market, rate: int) -> None:
        self.market, self.rate = market, rate
        self.desk = Desk("flow")
        self._random = market.chance("real flow").random
        self._tokens = 0
        self._trades: deque[tuple[Stock, int]] = deque(maxlen=20)
        shares = {self._add: 44, self._delete: 43, self._replace: 7, self._take: 2, self._cut: 1}
        self._moves = [move for move, share in shares.items() for _ in range(share)]

    def run(self) -> Script:
        """`rate` moves a second, each in one stock."""
        market = self.market
        yield max(market.start, market.rules.system_open)
        priced = ((stock, stock.listing.base_price) for stock in market.stocks.values())
        interests = [Interest(stock, base) for stock, base in priced if base]
        while interests and market.is_open:
            self._visit(interests[self._below(len(interests))])
            yield market.now + 1 + self._below(2 * SECOND // self.rate)

    def _visit(self, interest: Interest) -> None:
        stock = interest.stock
        if stock.operational_halt or (stock.halt and stock.halt.is_frozen):
            return
        if self._below(50) == 0:
            drift = interest.drift + 2 * self._below(2) - 1
            interest.drift = max(-WANDER_STEPS, min(drift, WANDER_STEPS))
        move = self._moves[self._below(len(self._moves))]
        if len(interest.orders) < RESTING_FEWEST:
            move = self._add
        elif len(interest.orders) > RESTING_MOST:
            move = self._delete
        move(interest)
        for cross in ("open", "close"):
            is_near = 0 < self.market.rules.cutoffs(cross).orders - self.market.now <= CROSS_LEAD
            if is_near and self._below(20) == 0:
                side = self._side()
                price = interest.price(self._below(5) * (1 if side == "buy" else -1))
                self._enter(self._order(stock, side, price, "day", cross=cross))

    def _add(self, interest: Interest) -> None:
        side, draw = self._side(), self._below(50)
        display: Display = "hidden" if draw == 0 else "attributed" if draw == 1 else "visible"
        order = self._order(interest.stock, side, self._quote(interest, side), display=display)
        if self._enter(order):
            interest.orders.append(order)

    def _delete(self, interest: Interest) -> None:
        if order := self._pick(interest):
            cancel(self.market, order, 0)

    def _cut(self, interest: Interest) -> None:
        if order := self._pick(interest):
            cancel(self.market, order, order.executed + 1 + self._below(order.leaves - 1))
            interest.orders.append(order)

    def _replace(self, interest: Interest) -> None:
        if old := self._pick(interest):
            price = self._quote(interest, old.side)
            new = self._order(old.stock, old.side, price, display=old.display)
            new.leaves = min(new.leaves + old.executed, SHARES_MAX)
            if check(self.market, new):
                interest.orders.append(old)
            else:
                replace(self.market, old, new)
                interest.orders.append(new)

    def _take(self, interest: Interest) -> None:
        stock, side = interest.stock, self._side()
        best = stock.book.side(side != "buy").best
        if stock.halt or best is None or abs(best.price - interest.price(0)) > interest.base // 50:
            return
        order = self._order(stock, side, best.price, "ioc")
        if self._enter(order) and order.executed:
            self._trades.append((stock, stock.tape.matches[-1]))
        if self._trades and self._below(TRADES_PER_BREAK) == 0:
            stock, match = self._trades[self._below(len(self._trades))]
            if stock.tape.holds(match):
                BreakTrade(match).run(self.market)

    def _quote(self, interest: Interest, side: Side) -> Price:
        """It takes nothing. In a halt it may cross, but so little that no reopening is blocked."""
        stock, is_buy = interest.stock, side == "buy"
        behind = 1 + min(self._below(DEPTH_STEPS), self._below(DEPTH_STEPS)) - 4 * bool(stock.halt)
        price = interest.price(-behind if is_buy else behind)
        if stock.halt or not (best := stock.book.side(not is_buy).best):
            return price
        return min(price, tick_below(best.price)) if is_buy else max(price, tick_above(best.price))

    def _pick(self, interest: Interest) -> Order | None:
        """Takes one of the stock's open orders off the list."""
        orders = interest.orders
        while orders:
            if (order := orders.pop(self._below(len(orders)))).leaves:
                return order
        return None

    def _order(
        self,
        stock: Stock,
        side: Side,
        price: Price,
        time_in_force: TimeInForce = "extended",
        display: Display = "visible",
        cross: Cross | None = None,
    ) -> Order:
        lot, draw = stock.listing.lot, self._below(300)
        if draw == 0:
            shares = 1 + self._below(SHARES_MAX // 4)
        else:
            shares = 1 + self._below(lot) if draw < 100 else lot * (1 + self._below(9))
        self._tokens += 1
        terms = shares, price, time_in_force, display, cross, "FLOW"
        return Order(
            self.desk, self._tokens, stock, side, *terms, attributes=CROSS_ONLY if cross else PLAIN
        )

    def _enter(self, order: Order) -> bool:
        if check(self.market, order):
            return False
        enter(self.market, order)
        return True

    def _side(self) -> Side:
        return "buy" if self._below(2) else "sell"

    def _below(self, bound: int) -> int:
        return int(self._random() * bound)
