"""Recorded halts and crosses. The capture sets the time and the price; live orders join in."""

from typing import Literal

from ..auctions.auction import Auction
from ..auctions.closing import close_stock
from ..auctions.opening import open_stock
from ..cross.fills import execute
from ..cross.price import Bounds, Clearing
from ..cross_book import CrossBook
from ..events import CollarsSet, Imbalance, TradingState
from ..halts.halt import Halt
from ..halts.news import NewsHalt
from ..halts.uncollared import UncollaredHalt
from ..market import Market
from ..prices import HIGHEST_PRICE, Price
from ..schedule import Script
from ..stock import Stock
from ..trading.matching import uncross
from ..trading.resting import cancel_each, park
from .orders import RecordedOrders


class RecordedHalt(NewsHalt):
    """The capture ends it. After `quote`, or the capture's end, it reopens as a news halt does."""

    def head_for_the_close(self) -> None:
        if not self.is_recorded:
            super().head_for_the_close()

    def reopen(self) -> Script:
        self.is_recorded = False
        self.reference = self.reference or self.clearing().price
        if self.reference:
            yield from super().reopen()
        else:
            plain = UncollaredHalt(self.market, self.stock, 0, self.rules.display_only_period)
            plain.state, plain.reason, self.stock.halt = self.state, self.reason, plain
            plain.start_quoting()


class RecordedCross(Auction):
    def __init__(self, stock: Stock, waiting: CrossBook, price: Price) -> None:
        bid, ask = stock.book.bids.quote(), stock.book.asks.quote()
        super().__init__(stock, waiting, price, Bounds(bid or price, ask or price))

    def clearing(self) -> Clearing:
        return self.price(within=Bounds(self.anchor, self.anchor))


class RecordedAuctions:
    def __init__(self, market: Market, orders: RecordedOrders) -> None:
        self.market, self.orders = market, orders

    def change_state(self, stock: Stock, state: TradingState, reason: str) -> None:
        halt = stock.halt
        if not stock.follows_capture or (halt is None and state == "trading"):
            return
        if halt is None:
            halt = RecordedHalt(
                self.market, stock, stock.tape.last_sale or stock.listing.base_price or 0
            )
            halt.is_recorded = True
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
        if collars.stock.follows_capture:
            self.market.emit(collars)
            if isinstance(collars.stock.halt, RecordedHalt):
                collars.stock.halt.collars = collars

    def indicate(self, noii: Imbalance) -> None:
        stock, now = noii.stock, self.market.now
        if not stock.follows_capture:
            return
        self.market.emit(noii)
        if stock.halt and noii.kind == "halt":
            stock.halt.noii = noii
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
        halt, market = stock.halt, self.market
        waiting = CrossBook() if kind == "halt" else stock.cross_book(kind)
        is_due = bool(halt) if kind == "halt" else waiting.awaits_capture
        if not (is_due and stock.follows_capture):
            return
        auction = None
        if (
            shares
            and 0 < price <= HIGHEST_PRICE
            and not (halt.blocker if halt else stock.operational_halt)
        ):
            self._stand_in(stock, waiting, shares, price)
            auction = RecordedCross(stock, waiting, price)
        if kind == "open":
            open_stock(market, stock, auction)
        elif kind == "close":
            close_stock(market, stock, auction)
        elif halt and auction:
            winners = auction.winners(auction.clearing())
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
        if stock.is_trading:
            uncross(self.market, stock)
        stock.settle()

    def let_go(self, stock: Stock) -> None:
        """The capture is over."""
        was_recorded, stock.is_recorded = stock.halt and stock.follows_capture, False
        if stock.halt and was_recorded and stock.halt.state != "halted":
            _take_over(stock.halt)


def _take_over(halt: Halt) -> None:
    halt.display("T3")
