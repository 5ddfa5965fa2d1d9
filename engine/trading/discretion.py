"""Resting orders that take what comes within reach: discretion and Trade Now, Rule 4703(g), (m)."""

from sortedcontainers import SortedList

from ..market import Market
from ..orders import Order
from ..stock import Quote, Stock
from .pricing import lawful_reach
from .quotes import peg_quote
from .taking import range_end, strike

Entry = tuple[int, int, Order]  # Its reach, so that the furthest sorts first; its time
SWEEP_AT_LEAST = 64


class Lookout:
    """Follows a stock. Our choice: the order that reaches furthest goes first."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market, self.stock = market, stock
        self._queues: dict[bool, SortedList[Entry]] = {True: SortedList(), False: SortedList()}
        self._orders: dict[Order, Entry] = {}
        self._quote: Quote | None = None  # That of the pegged ranges, if there are any
        self._sweep_at = SWEEP_AT_LEAST

    def add(self, order: Order) -> None:
        if earlier := self._orders.get(order):
            self._queues[order.is_buy].remove(earlier)
        entry = self._orders[order] = (
            range_end(order) * (-1 if order.is_buy else 1),
            order.time,
            order,
        )
        self._queues[order.is_buy].add(entry)
        if order.attributes.discretion_peg and self._quote != peg_quote(self.stock):
            self._quote = Quote(-1, -1)

    def __call__(self) -> None:
        stock = self.stock
        if not (self._orders and stock.is_trading):
            return
        if len(self._orders) > self._sweep_at or (self._quote and self._quote != peg_quote(stock)):
            self._renew()
        for is_buy, queue in self._queues.items():
            sides, done = (stock.book.side(not is_buy), stock.conditional.side(not is_buy)), []
            for rank, _, order in queue:
                if not order.is_on_book:
                    done.append(order)
                    continue
                reach = lawful_reach(self.market, order, abs(rank))
                if any(next(side.levels(reach), None) for side in sides):
                    strike(self.market, order, reach)
                elif not any(next(side.levels(abs(rank)), None) for side in sides):
                    break
            for order in done:
                queue.remove(self._orders.pop(order))

    def _renew(self) -> None:
        orders, self._orders = [order for order in self._orders if order.leaves], {}
        is_pegged = any(order.attributes.discretion_peg for order in orders)
        self._quote = peg_quote(self.stock) if is_pegged else None
        self._sweep_at = max(SWEEP_AT_LEAST, 2 * len(orders))
        for queue in self._queues.values():
            queue.clear()
        for order in orders:
            self.add(order)
