"""One stock's interest in a scheduled cross, priced and paired."""

from collections.abc import Iterator
from typing import Any

from ..book import Book, BookSide
from ..cross_book import CrossBook
from ..market import Market
from ..orders import CancelReason
from ..prices import Price
from ..stock import Stock
from ..trading.changes import LateCancels
from ..trading.resting import cancel_rest
from .fills import Lot, book_lots, cross_lots, pair_off
from .price import ANY_PRICE, Bounds, Clearing, Interest, find_price


def interest(book: Book) -> Interest:
    return Interest(book.bids.depth(), book.asks.depth())


class ScheduledCross:
    """Imbalance-only buys are held to `holds.lower`, and sells to `holds.upper`."""

    def __init__(self, stock: Stock, waiting: CrossBook, anchor: Price, holds: Bounds) -> None:
        self.stock = stock
        self.waiting = waiting
        self.anchor = anchor
        self.holds = holds

    def price(
        self, *, with_book: bool = True, within: Bounds = ANY_PRICE, **rules: Any
    ) -> Clearing:
        buys, sells = interest(self.waiting.imbalance_only)
        offsetting = Interest(
            [(min(limit, self.holds.lower), shares) for limit, shares in buys],
            [(max(limit, self.holds.upper), shares) for limit, shares in sells],
        )
        return find_price(
            *(interest(self.stock.book) if with_book else Interest()),
            self.anchor,
            on_cross=interest(self.waiting.firm),
            imbalance_only=offsetting,
            within=within,
            **rules,
        )

    def clearing(self) -> Clearing:
        """What the cross would do now, by its own rule."""
        raise NotImplementedError

    def winners(self, clearing: Clearing) -> list[Lot]:
        if not clearing.paired:
            return []
        buys, sells = (
            [
                *book_lots(self.stock.book.side(is_buy), clearing.price),
                *cross_lots(self.waiting.firm.side(is_buy), clearing.price),
                *self._offsetting_lots(self.waiting.imbalance_only.side(is_buy), clearing.price),
            ]
            for is_buy in (True, False)
        )
        return pair_off(buys, sells, clearing.paired)

    def _offsetting_lots(self, side: BookSide, price: Price) -> Iterator[Lot]:
        hold = self.holds.lower if side.sign > 0 else self.holds.upper
        for order in side.orders(price):
            held = min(order.price * side.sign, hold * side.sign)
            if held >= price * side.sign:
                priority = -self.imbalance_only_rank(held, price * side.sign), False, order.time
                yield Lot(priority, order, order.leaves, kind="imbalance_only")

    def imbalance_only_rank(self, held: int, cross_price: int) -> int:
        return held


def cancel_leftovers(market: Market, waiting: CrossBook, reason: CancelReason) -> None:
    """Cross orders do not outlive their cross. Day orders that took part do."""
    for order in waiting.orders():
        if order.cross:
            cancel_rest(market, order, order.stock.kept(LateCancels).pending.pop(order, reason))
