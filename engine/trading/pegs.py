"""Keeps pegged orders at their price: Rule 4703(d)."""

from collections.abc import Callable

from ..events import Removed, Repriced
from ..market import Market
from ..orders import Order
from ..stock import Stock
from .pricing import peg_quote, working_price
from .resting import cancel_rest, join_into_replace

Place = Callable[[Market, Order], None]


class PegWatch:
    """Follows a stock from its first resting peg."""

    def __init__(self, market: Market, stock: Stock, place: Place) -> None:
        self.market, self.stock, self.place = market, stock, place
        self.orders: dict[Order, None] = {}
        self._followed: object = None

    def add(self, order: Order) -> None:
        if not self.orders:
            self._followed = None
        self.orders[order] = None

    def __call__(self) -> None:
        market, stock = self.market, self.stock
        if not self.orders:
            return
        state = peg_quote(stock), stock.bands, stock.halt, stock.short_sale_state
        if state == self._followed or (stock.operational_halt and not stock.halt):
            return
        self._followed = state
        self.orders = {order: None for order in self.orders if order.leaves}
        moving = []
        for order in self.orders:
            price = None if stock.halt else working_price(order)
            if price is None:
                why = "its stock has stopped" if stock.halt else "its peg has no price to follow"
                cancel_rest(market, order, "system", why)
            elif price != order.price:
                moving.append((order, price, order.shown))
        for order, _, _ in moving:  # All at once, so that none meets another's stale price.
            assert order.resting_in
            order.resting_in.remove(order)
            del order.desk.orders[order.token]
        for order, price, was_shown in moving:
            order.id = order.time = market.next_id()
            order.price = price
            market.emit(Repriced(order, order.id, price))
            first = len(market.events)
            if was_shown:
                market.emit(Removed(stock, order.feed_id))
            self.place(market, order)
            join_into_replace(market, first)


def watch(market: Market, order: Order, place: Place) -> None:
    followers = order.stock.followers
    if not (followers and isinstance(followers[0], PegWatch)):
        followers.insert(0, PegWatch(market, order.stock, place))
    assert isinstance(followers[0], PegWatch)
    followers[0].add(order)
