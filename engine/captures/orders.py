"""Plays a capture's orders onto our own book. All of it is our choice: see docs/captures.md.

A recorded order is the capture's. A live order is any other, such as a client's or the house's.
"""

from collections import Counter

from sortedcontainers import SortedDict

from ..book import Book, BookSide
from ..events import Notice
from ..market import Market
from ..orders import Display, Order, Side, TradingDesk
from ..prices import HIGHEST_PRICE, Price
from ..stock import Stock
from ..times import format_time
from ..trading.admission import admit
from ..trading.compliance import clear_barred_orders
from ..trading.entry import place
from ..trading.matching import execute
from ..trading.pricing import protected_reach
from ..trading.reserve import refill
from ..trading.resting import join_into_replace, park, shrink


class RecordedOrder:
    """An order's open shares as the capture has them, and its copy on our book.

    The copy may have fewer shares, after trades with live orders, but never more.
    """

    __slots__ = ("book_copy", "shares")

    def __init__(self, book_copy: Order) -> None:
        self.book_copy = book_copy
        self.shares = book_copy.leaves


def _queue_position(order: Order) -> tuple[int, bool, int]:
    """Return (price rank, is hidden, time) for the order's first piece. Lower trades first."""
    is_hidden = order.is_slid or not order.shown
    time = order.time if is_hidden else order.pieces()[0][0]
    price_rank = -order.price if order.is_buy else order.price
    return price_rank, is_hidden, time


def _is_ahead(order: Order, recorded: Order) -> bool:
    """Whether a live order is queued ahead of a displayed recorded order at the same price."""
    _, is_hidden, time = _queue_position(order)
    return not is_hidden and time < recorded.time


class LiveOrders:
    """The orders on one side of a book that did not come from the capture, in priority."""

    def __init__(self, side: BookSide, capture_owner: TradingDesk) -> None:
        self._side = side
        self._capture_owner = capture_owner
        self._positions: dict[Order, tuple[int, bool, int]] = {}
        self._queue: SortedDict[tuple[int, bool, int], Order] = SortedDict()
        for order in side.orders():
            self._update_queue(order)
        side.watchers.append(self._update_queue)

    def _update_queue(self, order: Order) -> None:
        """Requeue or drop a live order that has joined, changed or left the side."""
        if order.desk is not self._capture_owner:
            if order in self._positions:
                del self._queue[self._positions.pop(order)]
            if order.resting_in is self._side:
                self._positions[order] = _queue_position(order)
                self._queue[self._positions[order]] = order

    def first(self) -> Order | None:
        """Return the live order with the highest priority, if there is one."""
        return self._queue.peekitem(0)[1] if self._queue else None


class RecordedOrders:
    """Applies a capture's adds, cancels, replaces and executions to our book.

    A message that cannot be played is skipped, and counted in `dropped`.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.desk = TradingDesk("capture")
        self._orders: dict[int, RecordedOrder] = {}
        self._live: dict[BookSide, LiveOrders] = {}
        self.dropped: Counter[str] = Counter()

    def drop(self, reason: str) -> None:
        """Count a skipped message, and log the first one that is skipped for each reason."""
        if not self.dropped[reason]:
            self.market.emit(Notice(f"skipping the capture's {reason}"))
        self.dropped[reason] += 1

    def _find(self, reference: int) -> RecordedOrder | None:
        """Return the order with that reference number, or count the message as skipped."""
        if not (recorded := self._orders.get(reference)):
            self.drop("messages about orders that are not on the book")
        return recorded

    def _can_play(self, what: str, shares: int, price: Price) -> bool:
        """Whether an order or a trade is valid and in system hours. If not, count it as skipped."""
        if not self.market.is_open:
            rules = self.market.rules
            if self.market.now <= rules.system_open:
                self.drop(f"{what} stamped before {format_time(rules.system_open)[:5]}")
            else:
                self.drop(f"{what} stamped after {format_time(rules.system_close)[:5]}")
            return False
        if not (shares and 0 < price <= HIGHEST_PRICE):
            self.drop(f"{what} with no shares, or a price that cannot be")
            return False
        return True

    def make(
        self, stock: Stock, is_buy: bool, shares: int, price: Price, firm: str | None = None
    ) -> Order:
        """Return a new order of the capture's, numbered and priced but not yet on a book."""
        display: Display = "attributed" if firm else "visible"
        side: Side = "buy" if is_buy else "sell"
        order = Order(self.desk, 0, stock, side, shares, price, display=display, firm=firm or "")
        admit(self.market, order)
        order.token = order.id
        return order

    def add(
        self,
        reference: int,
        stock: Stock,
        is_buy: bool,
        shares: int,
        price: Price,
        firm: str | None,
    ) -> None:
        """Enter a recorded order. It trades with any live order that it reaches."""
        if reference in self._orders:
            self.cancel(reference)
        if self._can_play("orders", shares, price):
            order = self.make(stock, is_buy, shares, price, firm)
            self._orders[reference] = RecordedOrder(order)
            if stock.operational_halt and not stock.halt:
                park(order, stock.on_open.early)
            else:
                place(self.market, order)

    def cancel(self, reference: int, shares: int | None = None) -> None:
        """Take `shares` off a recorded order, or all of them if that is None."""
        if recorded := self._find(reference):
            recorded.shares = 0 if shares is None else max(0, recorded.shares - shares)
            if (surplus := recorded.book_copy.leaves - recorded.shares) > 0:
                shrink(self.market, recorded.book_copy, surplus)
            if not recorded.shares:
                del self._orders[reference]

    def replace(self, reference: int, new_reference: int, shares: int, price: Price) -> None:
        """Replace a recorded order with a new one, in one feed message where possible."""
        if recorded := self._find(reference):
            old = recorded.book_copy
            first_event = len(self.market.events)
            self.cancel(reference)
            self.add(new_reference, old.stock, old.is_buy, shares, price, old.firm)
            join_into_replace(self.market, first_event)

    def execute(self, reference: int, shares: int, price: Price | None) -> None:
        """Play an execution of a recorded order, by making up the taker that the feed never showed.

        That taker first fills the live orders that are ahead of the recorded one. A `price` of None
        means the recorded order's own.
        """
        if recorded := self._find(reference):
            book_copy = recorded.book_copy
            if shares and self._can_trade(book_copy.stock) and self.market.is_open:
                taker = self.make(book_copy.stock, not book_copy.is_buy, shares, book_copy.price)
                self._fill_live_orders(taker, book_copy.price, book_copy)
                if taker.leaves and book_copy.resting_in and price in (None, book_copy.price):
                    execute(self.market, book_copy, taker, book_copy.price)
                self._trade_remainder(taker, price or book_copy.price)
            self.cancel(reference, shares)

    def trade(self, stock: Stock, shares: int, price: Price) -> None:
        """Play a hidden order's trade. It first fills live orders that it would trade through."""
        if self._can_play("trades", shares, price) and self._can_trade(stock):
            bid = stock.book.bids.best
            is_below_bid = bid is not None and bid.price > price
            taker = self.make(stock, not is_below_bid, shares, price)
            just_better = price - 1 if taker.is_buy else price + 1
            self._fill_live_orders(taker, just_better, recorded=None)
            self._trade_remainder(taker, price)

    def _can_trade(self, stock: Stock) -> bool:
        """Whether the stock is trading. If not, count the recorded trade as skipped."""
        if not stock.is_trading:
            self.drop("trades in a stock that is halted here")
        return stock.is_trading

    def _fill_live_orders(self, taker: Order, through: Price, recorded: Order | None) -> None:
        """Trade the taker with the live orders priced at `through` or better.

        Given a `recorded` order, those at `through` itself trade only if they are queued ahead of
        it. Orders that may no longer trade at their prices are repriced or cancelled first.
        """
        side = taker.stock.book.side(not taker.is_buy)
        if side not in self._live:
            self._live[side] = LiveOrders(side, self.desk)
        first = self._live[side].first()
        if first and first.reaches(through):
            # A live order trades only inside the away quote, and a short sale above the bid.
            through = protected_reach(self.market, taker, through)
            clear_barred_orders(self.market, taker, through)
        while taker.leaves:
            order = self._live[side].first()
            if order is None or not order.reaches(through):
                break
            if recorded and order.price == through and not _is_ahead(order, recorded):
                break
            while taker.leaves and order.leaves:
                execute(self.market, order, taker, order.price)
            refill(self.market, order)

    def _trade_remainder(self, taker: Order, price: Price) -> None:
        """Trade the taker's remaining shares with a made-up hidden order, so that they print."""
        if taker.leaves:
            maker = self.make(taker.stock, not taker.is_buy, taker.leaves, price)
            park(maker, Book())  # `execute` needs a resting order, and no other may meet this one.
            execute(self.market, maker, taker, price)
