"""Recorded orders on the live book. All of it is our choice: see docs/captures.md."""

from collections import Counter

from sortedcontainers import SortedDict

from ..book import Book, BookSide
from ..events import Notice
from ..market import Market
from ..orders import Desk, Display, Order, Side
from ..prices import HIGHEST_PRICE, Price
from ..stock import Stock
from ..times import clock
from ..trading.admission import admit
from ..trading.compliance import clear_barred_orders
from ..trading.entry import place
from ..trading.matching import execute
from ..trading.pricing import protected_reach
from ..trading.reserve import refill
from ..trading.resting import join_into_replace, park, shrink


class Recorded:
    """An order as the capture has it. Its live twin is never larger."""

    __slots__ = ("shares", "twin")

    def __init__(self, twin: Order) -> None:
        self.twin, self.shares = twin, twin.leaves


def _place_of(order: Order) -> tuple[int, bool, int]:
    is_hidden = order.is_slid or not order.shown
    time = order.time if is_hidden else order.pieces()[0][0]
    return -order.price if order.is_buy else order.price, is_hidden, time


def _is_ahead(order: Order, twin: Order) -> bool:
    return _place_of(order)[1:] < (False, twin.time)


class LiveOrders:
    """Those on one side that are not the capture's, in priority."""

    def __init__(self, side: BookSide, recorded: Desk) -> None:
        self._side, self._recorded = side, recorded
        self._places: dict[Order, tuple[int, bool, int]] = {}
        self._queue: SortedDict[tuple[int, bool, int], Order] = SortedDict()
        for order in side.orders():
            self._watch(order)
        side.watchers.append(self._watch)

    def _watch(self, order: Order) -> None:
        if order.desk is not self._recorded:
            if order in self._places:
                del self._queue[self._places.pop(order)]
            if order.resting_in is self._side:
                self._places[order] = _place_of(order)
                self._queue[self._places[order]] = order

    def first(self) -> Order | None:
        return self._queue.peekitem(0)[1] if self._queue else None


class RecordedOrders:
    """What cannot be played is passed over, and counted."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.desk = Desk("capture")
        self._orders: dict[int, Recorded] = {}
        self._live: dict[BookSide, LiveOrders] = {}
        self.dropped: Counter[str] = Counter()

    def drop(self, reason: str) -> None:
        if not self.dropped[reason]:
            self.market.emit(Notice(f"skipping the capture's {reason}"))
        self.dropped[reason] += 1

    def _find(self, reference: int) -> Recorded | None:
        if not (recorded := self._orders.get(reference)):
            self.drop("messages about orders that are not on the book")
        return recorded

    def _can_play(self, what: str, shares: int, price: Price) -> bool:
        if not self.market.is_open:
            rules = self.market.rules
            is_early = self.market.now <= rules.system_open
            side, time = (
                ("before", rules.system_open) if is_early else ("after", rules.system_close)
            )
            self.drop(f"{what} stamped {side} {clock(time)[:5]}")
        elif not (shares and 0 < price <= HIGHEST_PRICE):
            self.drop(f"{what} with no shares, or a price that cannot be")
        else:
            return True
        return False

    def make(
        self, stock: Stock, is_buy: bool, shares: int, price: Price, firm: str | None = None
    ) -> Order:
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
        """It trades with any live order that it reaches."""
        if reference in self._orders:
            self.cancel(reference)
        if self._can_play("orders", shares, price):
            order = self.make(stock, is_buy, shares, price, firm)
            self._orders[reference] = Recorded(order)
            if stock.operational_halt and not stock.halt:
                park(order, stock.on_open.early)
            else:
                place(self.market, order)

    def cancel(self, reference: int, shares: int | None = None) -> None:
        if recorded := self._find(reference):
            recorded.shares = 0 if shares is None else max(0, recorded.shares - shares)
            if (surplus := recorded.twin.leaves - recorded.shares) > 0:
                shrink(self.market, recorded.twin, surplus)
            if not recorded.shares:
                del self._orders[reference]

    def replace(self, reference: int, new_reference: int, shares: int, price: Price) -> None:
        if recorded := self._find(reference):
            old, first = recorded.twin, len(self.market.events)
            self.cancel(reference)
            self.add(new_reference, old.stock, old.is_buy, shares, price, old.firm)
            join_into_replace(self.market, first)

    def execute(self, reference: int, shares: int, price: Price | None) -> None:
        """The unseen taker meets the live orders that are ahead of the recorded one first."""
        if recorded := self._find(reference):
            twin = recorded.twin
            if shares and self._can_trade(twin.stock) and self.market.is_open:
                taker = self.make(twin.stock, not twin.is_buy, shares, twin.price)
                self._meet_live_orders(taker, twin.price, twin)
                if taker.leaves and twin.resting_in and price in (None, twin.price):
                    execute(self.market, twin, taker, twin.price)
                self._print(taker, price or twin.price)
            self.cancel(reference, shares)

    def trade(self, stock: Stock, shares: int, price: Price) -> None:
        """A hidden order's trade. It fills the live orders that it would have traded through."""
        if self._can_play("trades", shares, price) and self._can_trade(stock):
            bid = stock.book.bids.best
            taker = self.make(stock, not (bid and bid.price > price), shares, price)
            self._meet_live_orders(taker, price + (-1 if taker.is_buy else 1), None)
            self._print(taker, price)

    def _can_trade(self, stock: Stock) -> bool:
        if not stock.is_trading:
            self.drop("trades in a stock that is halted here")
        return stock.is_trading

    def _meet_live_orders(self, taker: Order, through: Price, behind: Order | None) -> None:
        side = taker.stock.book.side(not taker.is_buy)
        if side not in self._live:
            self._live[side] = LiveOrders(side, self.desk)
        if (first := self._live[side].first()) and first.reaches(through):
            # A live order trades only inside the away quote, and a short sale above the bid.
            through = protected_reach(self.market, taker, through)
            clear_barred_orders(self.market, taker, through)
        while taker.leaves and (order := self._live[side].first()) and order.reaches(through):
            if behind and order.price == through and not _is_ahead(order, behind):
                break
            while taker.leaves and order.leaves:
                execute(self.market, order, taker, order.price)
            refill(self.market, order)

    def _print(self, taker: Order, price: Price) -> None:
        """What is left trades with shares that are not on the book."""
        if taker.leaves:
            maker = self.make(taker.stock, not taker.is_buy, taker.leaves, price)
            park(maker, Book())
            execute(self.market, maker, taker, price)
