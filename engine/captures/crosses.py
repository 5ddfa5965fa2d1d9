"""Recorded halts and crosses. The capture sets the time and the price; live orders join in."""

from typing import Literal

from ..cross.fills import execute
from ..cross.price import Bounds, Clearing
from ..cross.scheduled import ScheduledCross
from ..cross_book import CrossBook
from ..day.closing import close_stock
from ..day.opening import open_stock
from ..events import CollarsSet, Imbalance
from ..halts.halt import Halt, halt_of
from ..halts.news import NewsHalt
from ..halts.uncollared import UncollaredHalt
from ..market import Market
from ..prices import HIGHEST_PRICE, Price
from ..schedule import Script
from ..stock import Stock, TradingState
from ..times import Time
from ..trading.resting import cancel_each, park
from ..trading.uncrossing import uncross
from .orders import RecordedOrders


class RecordedHalt(NewsHalt):
    """The capture ends it. After `quote`, or the capture's end, it reopens as a news halt does."""

    follows_capture = True

    def own_check(self) -> Time | None:
        return None if self.follows_capture else super().own_check()

    def outlook(self) -> Imbalance | None:
        return self.noii if self.follows_capture else super().outlook()

    def what_stops_it(self) -> str | None:
        if self.follows_capture and self.market.is_open:
            return "it will reopen when the capture does"
        return super().what_stops_it()

    def head_for_the_close(self) -> None:
        if not self.follows_capture:
            super().head_for_the_close()

    def reopen(self) -> Script:
        self.follows_capture = False
        self.reference = self.reference or self.clearing().price
        if self.stock.listing.is_listed_elsewhere:
            self.resume([], None)
            uncross(self.market, self.stock)
        elif self.reference:
            self.given_reference = self.reference
            yield from super().reopen()
        else:
            plain = UncollaredHalt(self.market, self.stock, 0, self.rules.display_only_period)
            plain.state, plain.reason, self.stock.halt = self.state, self.reason, plain
            plain.start_quoting()


class RecordedCross(ScheduledCross):
    def __init__(self, stock: Stock, waiting: CrossBook, price: Price) -> None:
        bid, ask = stock.book.bids.quote(), stock.book.asks.quote()
        super().__init__(stock, waiting, price, Bounds(bid or price, ask or price))

    def best_price(self) -> Clearing:
        return self.price(within=Bounds(self.anchor, self.anchor))

    def clearing(self) -> Clearing:
        return self.best_price()


class RecordedCrosses:
    def __init__(self, market: Market, orders: RecordedOrders) -> None:
        self.market, self.orders = market, orders
        self._reopened: set[Stock] = set()  # Their books may still be crossed.

    def change_state(self, stock: Stock, state: TradingState, reason: str) -> None:
        halt = halt_of(stock)
        if not self.market.follows_capture(stock) or (halt is None and state == "trading"):
            return
        self._reopened.add(stock)
        if halt is None:
            halt = RecordedHalt(
                self.market, stock, stock.tape.last_sale or stock.listing.base_price or 0
            )
            halt.begin(state, reason)
        elif state != "trading":
            halt.announce(state, reason)
        elif halt.blocker:
            _take_over(halt)
        elif isinstance(halt, RecordedHalt) and halt.collars and halt.order_imbalance():
            halt.resume([], None)  # Live orders that cross outside the collars trade one by one.
        else:  # The capture has no cross, but live orders may make one.
            halt.release()

    def set_collars(self, collars: CollarsSet) -> None:
        if self.market.follows_capture(collars.stock):
            self.market.emit(collars)
            if isinstance(collars.stock.halt, RecordedHalt):
                collars.stock.halt.collars = collars

    def indicate(self, noii: Imbalance) -> None:
        stock, now = noii.stock, self.market.now
        if not self.market.follows_capture(stock):
            return
        self.market.emit(noii)
        if (halt := halt_of(stock)) and noii.kind == "halt":
            halt.noii = noii
        elif noii.kind in ("open", "close"):
            waiting, cutoffs = stock.cross_book(noii.kind), self.market.rules.cutoffs(noii.kind)
            waiting.heavier = noii.direction
            due = [cutoffs.orders, *[cutoffs.cancels] * (noii.kind == "close")]
            latest = max((time for time in due if time <= now), default=None)
            if noii.reference and latest and latest not in dict(waiting.late_caps):
                waiting.late_caps.append((latest, noii.reference))

    def cross(
        self, stock: Stock, kind: Literal["halt", "open", "close"], shares: int, price: Price
    ) -> None:
        halt, market = halt_of(stock), self.market
        waiting = CrossBook() if kind == "halt" else stock.cross_book(kind)
        is_due = bool(halt) if kind == "halt" else waiting.awaits_capture
        if not (is_due and self.market.follows_capture(stock)):
            return
        self._reopened.add(stock)
        cross = None
        if (
            shares
            and 0 < price <= HIGHEST_PRICE
            and not (halt.blocker if halt else stock.operational_halt)
        ):
            self._stand_in(stock, waiting, shares, price)
            cross = RecordedCross(stock, waiting, price)
        if kind == "open":
            open_stock(market, stock, cross)
        elif kind == "close":
            close_stock(market, stock, cross)
        elif halt and cross:
            winners = cross.winners()
            halt.resume(*execute(market, stock, "halt", price, winners))
            cancel_each(market, waiting.orders(), "unfilled_in_cross")

    def _stand_in(self, stock: Stock, waiting: CrossBook, shares: int, price: Price) -> None:
        """For the interest that the feed never showed: enough to make up the recorded volume."""
        for is_buy in (True, False):
            eligible = stock.book.side(is_buy).orders(price)
            shown = sum(order.leaves for order in eligible if order.desk is self.orders.desk)
            if shown < shares:
                order = self.orders.make(stock, is_buy, shares - shown, price)
                order.cross = "halt"
                park(order, waiting.firm)

    def settle(self, stock: Stock) -> None:
        """At the end of an instant."""
        if stock.is_trading and stock in self._reopened:
            self._reopened.remove(stock)
            uncross(self.market, stock)
        stock.settle()

    def let_go(self, stock: Stock) -> None:
        """The capture is over."""
        halt = halt_of(stock) if self.market.follows_capture(stock) else None
        self.market.recorded.discard(stock)
        if halt and halt.state != "halted":
            _take_over(halt)


def _take_over(halt: Halt) -> None:
    halt.display("T3")
