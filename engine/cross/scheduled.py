"""Prices and pairs one stock's orders in the Opening or the Closing Cross."""

from collections.abc import Iterator
from typing import Any

from ..book import Book, BookSide
from ..cross_book import CrossBook
from ..market import Market
from ..orders import CancelReason, Order
from ..prices import CENT, Price
from ..stock import Stock
from ..trading.changes import LateRequests
from ..trading.post_only import deemed_prices, midpoint_post_only_orders
from ..trading.quotes import national_quote, permitted_price
from ..trading.resting import cancel_remainder
from ..trading.waiting import move_to_waiting_book
from .fills import at_locked_price, pair_off
from .interest import Lot, by_price, depth, lots
from .price import ANY_PRICE, Clearing, CrossInterest, PriceRange, find_price


class ScheduledCross:
    """One stock's open or close, worked out from its book and its orders for the cross.

    Ties in price are broken towards `anchor`. An imbalance-only buy counts at no more than the
    lower of the `imbalance_only_caps`, and an imbalance-only sell at no less than the upper.
    """

    priority = staticmethod(by_price)

    def __init__(
        self, stock: Stock, waiting: CrossBook, anchor: Price, imbalance_only_caps: PriceRange
    ) -> None:
        self.stock = stock
        self.waiting = waiting
        self.anchor = anchor
        self.imbalance_only_caps = imbalance_only_caps
        self.locked = deemed_prices(stock)
        # Midpoint post-only orders take no part, by Rule 4703(l).
        self.moved: dict[Order, Price | None] = {**self.locked, **self._short_sales()}
        self.moved |= dict.fromkeys(midpoint_post_only_orders(stock))

    def _short_sales(self) -> dict[Order, Price]:
        """Return the price at which the cross counts each short sale below the Permitted Price.

        That is the Permitted Price, or the midpoint if the spread is a cent: Rule 4763(e)(2).
        """
        permitted = permitted_price(self.stock)
        if not permitted:
            return {}
        on_cross_price = permitted
        bid, ask = national_quote(self.stock)
        if bid and ask and ask - bid == CENT and not (self.locked or self.stock.halt):
            on_cross_price = bid + CENT // 2
        prices = {}
        for book, price in (
            (self.waiting.market_and_limit, on_cross_price),
            (self.waiting.imbalance_only, permitted),
        ):
            for order in book.asks.orders(permitted - 1):
                if order.side == "short":
                    prices[order] = price
        return prices

    def _interest(self, book: Book) -> CrossInterest:
        """Return the book's bids and offers at the prices that the cross counts them at."""
        return CrossInterest(depth(book.bids, self.moved), depth(book.asks, self.moved))

    def price(
        self, *, with_book: bool = True, within: PriceRange = ANY_PRICE, **options: Any
    ) -> Clearing:
        """Run the price finder on the waiting orders, and on the continuous book if `with_book`.

        `options` are passed on to `find_price`.
        """
        buys, sells = self._interest(self.waiting.imbalance_only)
        offsetting = CrossInterest(
            [(min(limit, self.imbalance_only_caps.lower), shares) for limit, shares in buys],
            [(max(limit, self.imbalance_only_caps.upper), shares) for limit, shares in sells],
        )
        book = self._interest(self.stock.book) if with_book else CrossInterest()
        return find_price(
            book.buys,
            book.sells,
            self.anchor,
            on_cross=self._interest(self.waiting.market_and_limit),
            imbalance_only=offsetting,
            within=within,
            **options,
        )

    def best_price(self) -> Clearing:
        """Return the price that the steps of this cross's rule choose, ignoring locked orders."""
        raise NotImplementedError

    def clearing(self) -> Clearing:
        """Return what the cross would do now, after any move to a locked order's price."""
        best = self.best_price()
        return at_locked_price(best, self.allocated_lots(), self.locked) if self.locked else best

    def allocated_lots(self) -> list[Lot]:
        """Return the lots that would trade now, each cut to its fill."""
        price, paired, *_ = self.best_price()
        if not paired:
            return []
        buys = self._eligible_lots(price, is_buy=True)
        sells = self._eligible_lots(price, is_buy=False)
        return pair_off(buys, sells, paired, self.priority)

    def _eligible_lots(self, price: Price, is_buy: bool) -> list[Lot]:
        """Return the buys or the sells of every kind that could trade at that price."""
        return [
            *lots(self.stock.book.side(is_buy), self.moved, price, "book"),
            *lots(self.waiting.market_and_limit.side(is_buy), self.moved, price, "cross"),
            *self._imbalance_only_lots(self.waiting.imbalance_only.side(is_buy), price),
        ]

    def _imbalance_only_lots(self, side: BookSide, price: Price) -> Iterator[Lot]:
        """Yield the imbalance-only lots that could still trade at `price` once they are capped."""
        for lot in lots(side, self.moved, price, "imbalance_only"):
            if lot.order.is_buy:
                capped_price = min(lot.price, self.imbalance_only_caps.lower)
            else:
                capped_price = max(lot.price, self.imbalance_only_caps.upper)
            if (capped_price - price) * side.sign >= 0:
                yield lot._replace(price=self.imbalance_only_rank(capped_price, price))

    def imbalance_only_rank(self, capped_price: Price, cross_price: Price) -> Price:
        """Return the price at which an imbalance-only lot ranks for a fill."""
        return capped_price


def cancel_or_keep_leftovers(market: Market, waiting: CrossBook, reason: CancelReason) -> None:
    """Cancel what a cross left of its orders, apart from those that go on to the book.

    An order goes on if its time in force allows and no cancel is pending: Rule 4702(b)(9)(B) and
    (12)(B). It joins the book at the next call of `enter_due`.
    """
    for order in waiting.orders():
        pending_reason = order.stock.rule_state(LateRequests).pending_cancels.pop(order, None)
        if pending_reason or not order.outlives_its_cross:
            cancel_remainder(market, order, pending_reason or reason)
        else:
            move_to_waiting_book(market, order)
