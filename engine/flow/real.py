"""Seeded background trading with a real day's mix of messages.

Nasdaq's feed is about 44% adds, 43% deletes, 7% replaces, 2% executions and 1% partial cancels.
Only that mix is real: the sizes, prices and timing are ours.
"""

from collections import deque

from ..commands.supervision import BreakTrade
from ..market import Market
from ..orders import CROSS_ONLY, PLAIN, Cross, Display, Order, Side, TimeInForce, TradingDesk
from ..prices import CENT, DOLLAR, Price, nearest_tick, tick_above, tick_below
from ..schedule import Script
from ..stock import Stock
from ..times import SECOND
from ..trading.changes import cancel, replace
from ..trading.checks import find_rejection
from ..trading.entry import enter
from ..values import SHARES_MAX
from .simple import CROSS_LEAD

# The flow keeps about this many orders resting in each stock.
RESTING_FEWEST = 20
RESTING_MOST = 120
DEPTH_STEPS = 30  # How far behind the middle price an order may rest
WANDER_STEPS = 40  # How far the middle price may drift from the base price
HALT_OVERLAP_STEPS = 4  # In a halt, orders are this much more aggressive, so that some cross.
TRADES_PER_BREAK = 50  # Breaks are far more frequent than on a real day, so that each day has some.


class StockActivity:
    """The flow's state in one stock: its drifting middle price, and its resting orders."""

    def __init__(self, stock: Stock, base: Price) -> None:
        self.stock = stock
        self.base = base
        # The gap between price levels: a basis point in whole cents, and at least a tick
        self.step = max(base // 10_000 // CENT * CENT, CENT) if base >= DOLLAR else 1
        self.drift = 0  # Steps from the base price to the middle price
        self.orders: list[Order] = []

    def price_from_middle(self, steps_up: int) -> Price:
        """Return the price that is `steps_up` steps above the middle price."""
        return nearest_tick(self.base + (self.drift + steps_up) * self.step)


class RealFlow:
    """Background trading that adds, deletes, replaces and executes orders in real proportions."""

    def __init__(self, market: Market, rate: int) -> None:
        self.market = market
        self.rate = rate
        self.desk = TradingDesk("flow")
        self._random = market.seeded_random("real flow").random
        self._last_token = 0
        self._trades: deque[tuple[Stock, int]] = deque(maxlen=20)
        weights = {
            self._add: 44,
            self._delete: 43,
            self._replace: 7,
            self._take_and_rarely_break_trade: 2,
            self._reduce: 1,
        }
        self._actions = [action for action, weight in weights.items() for _ in range(weight)]

    def run(self) -> Script:
        """Act about `rate` times a second through system hours, each time in a random stock."""
        market = self.market
        yield max(market.start, market.rules.system_open)
        activities = [
            StockActivity(stock, stock.listing.base_price)
            for stock in market.stocks.values()
            if stock.listing.base_price
        ]
        while activities and market.is_open:
            self._act_in(activities[self._random_below(len(activities))])
            yield market.now + 1 + self._random_below(2 * SECOND // self.rate)

    def _act_in(self, activity: StockActivity) -> None:
        """Take one random action in the stock.

        Before a cross, sometimes send an order for it too.
        """
        stock = activity.stock
        if stock.operational_halt or (stock.halt and stock.halt.is_frozen):
            return
        if self._random_below(50) == 0:
            drift = activity.drift + (1 if self._random_below(2) else -1)
            activity.drift = max(-WANDER_STEPS, min(drift, WANDER_STEPS))
        action = self._actions[self._random_below(len(self._actions))]
        if len(activity.orders) < RESTING_FEWEST:
            action = self._add
        elif len(activity.orders) > RESTING_MOST:
            action = self._delete
        action(activity)
        for cross in ("open", "close"):
            is_near = 0 < self.market.rules.cutoffs(cross).orders - self.market.now <= CROSS_LEAD
            if is_near and self._random_below(20) == 0:
                side = self._random_side()
                steps = self._random_below(5)
                price = activity.price_from_middle(steps if side == "buy" else -steps)
                self._enter_if_valid(self._new_order(stock, side, price, "day", cross=cross))

    def _add(self, activity: StockActivity) -> None:
        """Enter a passive order. One in 50 is hidden, and one in 50 is attributed."""
        side = self._random_side()
        draw = self._random_below(50)
        display: Display = "visible"
        if draw == 0:
            display = "hidden"
        elif draw == 1:
            display = "attributed"
        order = self._new_order(
            activity.stock, side, self._passive_price(activity, side), display=display
        )
        if self._enter_if_valid(order):
            activity.orders.append(order)

    def _delete(self, activity: StockActivity) -> None:
        """Cancel a random resting order in full."""
        if order := self._pop_random_order(activity):
            cancel(self.market, order, 0)

    def _reduce(self, activity: StockActivity) -> None:
        """Cancel part of a random resting order."""
        if order := self._pop_random_order(activity):
            cancel(self.market, order, order.executed + 1 + self._random_below(order.leaves - 1))
            activity.orders.append(order)

    def _replace(self, activity: StockActivity) -> None:
        """Replace a random resting order with one of a new price and size, if that is valid."""
        if old := self._pop_random_order(activity):
            price = self._passive_price(activity, old.side)
            new = self._new_order(old.stock, old.side, price, display=old.display)
            new.leaves = min(new.leaves + old.executed, SHARES_MAX)
            if find_rejection(self.market, new):
                activity.orders.append(old)
            else:
                replace(self.market, old, new)
                activity.orders.append(new)

    def _take_and_rarely_break_trade(self, activity: StockActivity) -> None:
        """Send an IOC at the best price, if that is within 2% of the middle.

        Rarely, also break one of the flow's recent trades.
        """
        stock = activity.stock
        side = self._random_side()
        best = stock.book.side(side != "buy").best
        middle = activity.price_from_middle(0)
        if stock.halt or best is None or abs(best.price - middle) > activity.base // 50:
            return
        order = self._new_order(stock, side, best.price, "ioc")
        if self._enter_if_valid(order) and order.executed:
            self._trades.append((stock, stock.tape.matches[-1]))
        if self._trades and self._random_below(TRADES_PER_BREAK) == 0:
            stock, match = self._trades[self._random_below(len(self._trades))]
            if stock.tape.has_trade(match):
                BreakTrade(match).run(self.market)

    def _passive_price(self, activity: StockActivity, side: Side) -> Price:
        """Return a random price at which a new order would rest without trading.

        In a halt the order may cross the book, but by so little that no reopening is blocked.
        """
        stock = activity.stock
        is_buy = side == "buy"
        steps_back = 1 + min(self._random_below(DEPTH_STEPS), self._random_below(DEPTH_STEPS))
        if stock.halt:
            steps_back -= HALT_OVERLAP_STEPS
        price = activity.price_from_middle(-steps_back if is_buy else steps_back)
        best = stock.book.side(not is_buy).best
        if stock.halt or best is None:
            return price
        return min(price, tick_below(best.price)) if is_buy else max(price, tick_above(best.price))

    def _pop_random_order(self, activity: StockActivity) -> Order | None:
        """Remove and return one of the stock's open orders, dropping finished ones on the way."""
        orders = activity.orders
        while orders:
            order = orders.pop(self._random_below(len(orders)))
            if order.leaves:
                return order
        return None

    def _new_order(
        self,
        stock: Stock,
        side: Side,
        price: Price,
        time_in_force: TimeInForce = "extended",
        display: Display = "visible",
        cross: Cross | None = None,
    ) -> Order:
        """Return an order of a random size: rarely a block, a third odd lots, else round lots."""
        lot = stock.listing.lot
        draw = self._random_below(300)
        if draw == 0:
            shares = 1 + self._random_below(SHARES_MAX // 4)
        elif draw < 100:
            shares = 1 + self._random_below(lot)
        else:
            shares = lot * (1 + self._random_below(9))
        self._last_token += 1
        return Order(
            self.desk,
            self._last_token,
            stock,
            side,
            shares,
            price,
            time_in_force,
            display,
            cross,
            firm="FLOW",  # The MPID that the feed shows on an attributed order
            attributes=CROSS_ONLY if cross else PLAIN,
        )

    def _enter_if_valid(self, order: Order) -> bool:
        """Enter the order unless it would be rejected, and return whether it was entered."""
        if find_rejection(self.market, order):
            return False
        enter(self.market, order)
        return True

    def _random_side(self) -> Side:
        return "buy" if self._random_below(2) else "sell"

    def _random_below(self, bound: int) -> int:
        """Return a random whole number from 0 up to, but not including, `bound`."""
        return int(self._random() * bound)
