"""One stock's interest in a scheduled cross, priced and paired."""

from collections.abc import Iterator
from typing import Any

from ..book import Book, BookSide
from ..cross_book import CrossBook
from ..market import Market
from ..orders import CancelReason, Order
from ..prices import CENT, Price
from ..stock import Stock
from ..trading.changes import LateCancels
from ..trading.post_only import deemed_prices, midpoint_post_only_orders
from ..trading.quotes import national_quote, permitted_price
from ..trading.resting import cancel_rest
from ..trading.waiting import wait_on
from .fills import at_locked_price, pair_off
from .interest import Lot, by_price, depth, lots
from .price import ANY_PRICE, Bounds, Clearing, Interest, find_price


class ScheduledCross:
    """Imbalance-only buys are held to `holds.lower`, and sells to `holds.upper`."""

    priority = staticmethod(by_price)

    def __init__(self, stock: Stock, waiting: CrossBook, anchor: Price, holds: Bounds) -> None:
        self.stock = stock
        self.waiting = waiting
        self.anchor = anchor
        self.holds = holds
        self.locked = deemed_prices(stock)
        self.moved: dict[Order, Price | None] = {**self.locked, **self._short_sales()}
        self.moved |= dict.fromkeys(midpoint_post_only_orders(stock))  # Rule 4703(l)

    def _short_sales(self) -> dict[Order, Price]:
        """Rule 4763(e)(2): to the Permitted Price, or with a spread of a cent to the midpoint."""
        if not (floor := permitted_price(self.stock)):
            return {}
        bid, ask = national_quote(self.stock)
        is_tight = bid and ask and ask - bid == CENT and not (self.locked or self.stock.halt)
        price = bid + CENT // 2 if bid and is_tight else floor
        return {
            order: price if book is self.waiting.firm else floor
            for book in (self.waiting.firm, self.waiting.imbalance_only)
            for order in book.asks.orders(floor - 1)
            if order.side == "short"
        }

    def _interest(self, book: Book) -> Interest:
        return Interest(depth(book.bids, self.moved), depth(book.asks, self.moved))

    def price(
        self, *, with_book: bool = True, within: Bounds = ANY_PRICE, **rules: Any
    ) -> Clearing:
        buys, sells = self._interest(self.waiting.imbalance_only)
        offsetting = Interest(
            [(min(limit, self.holds.lower), shares) for limit, shares in buys],
            [(max(limit, self.holds.upper), shares) for limit, shares in sells],
        )
        return find_price(
            *(self._interest(self.stock.book) if with_book else Interest()),
            self.anchor,
            on_cross=self._interest(self.waiting.firm),
            imbalance_only=offsetting,
            within=within,
            **rules,
        )

    def best_price(self) -> Clearing:
        """By the steps of its own rule."""
        raise NotImplementedError

    def clearing(self) -> Clearing:
        """What the cross would do now."""
        found = self.best_price()
        return at_locked_price(found, self.winners(), self.locked) if self.locked else found

    def winners(self) -> list[Lot]:
        price, paired, *_ = self.best_price()
        if not paired:
            return []
        buys, sells = (
            [
                *lots(self.stock.book.side(is_buy), self.moved, price, "book"),
                *lots(self.waiting.firm.side(is_buy), self.moved, price, "cross"),
                *self._offsetting_lots(self.waiting.imbalance_only.side(is_buy), price),
            ]
            for is_buy in (True, False)
        )
        return pair_off(buys, sells, paired, self.priority)

    def _offsetting_lots(self, side: BookSide, price: Price) -> Iterator[Lot]:
        hold = self.holds.lower if side.sign > 0 else self.holds.upper
        for lot in lots(side, self.moved, price, "imbalance_only"):
            held = min(lot.price * side.sign, hold * side.sign) * side.sign
            if (held - price) * side.sign >= 0:
                yield lot._replace(price=self.imbalance_only_rank(held, price))

    def imbalance_only_rank(self, held: Price, cross_price: Price) -> Price:
        return held


def settle_leftovers(market: Market, waiting: CrossBook, reason: CancelReason) -> None:
    """Rule 4702(b)(9)(B) and (12)(B): an order whose time in force goes on joins the book."""
    for order in waiting.orders():
        pending = order.stock.kept(LateCancels).pending.pop(order, None)
        if pending or not order.outlives_its_cross:
            cancel_rest(market, order, pending or reason)
        else:
            wait_on(market, order)
