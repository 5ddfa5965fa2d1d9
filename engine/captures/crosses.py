"""Recorded halts and crosses. The capture sets the time and the price; live orders join in."""

from typing import Literal

from ..cross.fills import execute
from ..cross.price import Clearing, PriceRange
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
from ..trading.resting import cancel_all, park
from ..trading.uncrossing import uncross
from .orders import RecordedOrders


class RecordedHalt(NewsHalt):
    """A halt that a capture began, and that the capture will end.

    After the operator's `quote`, or the capture's end, it reopens as a news halt does.
    """

    follows_capture = True

    def next_check_ignoring_close(self) -> Time | None:
        """Return None while the capture decides, and otherwise a news halt's next check."""
        return None if self.follows_capture else super().next_check_ignoring_close()

    def projected_noii(self) -> Imbalance | None:
        """Return the capture's latest NOII while the capture decides, and otherwise our own."""
        return self.noii if self.follows_capture else super().projected_noii()

    def describe_blocker(self) -> str | None:
        """Say that the stock waits for the capture, or else what blocks a news halt."""
        if self.follows_capture and self.market.is_open:
            return "it will reopen when the capture does"
        return super().describe_blocker()

    def defer_to_closing_cross(self) -> None:
        """Wait for the Closing Cross as a news halt does, unless the capture decides."""
        if not self.follows_capture:
            super().defer_to_closing_cross()

    def reopen(self) -> Script:
        """Stop following the capture, and reopen by the rule that fits the stock."""
        self.follows_capture = False
        self.reference = self.reference or self.clearing().price
        if self.stock.listing.is_listed_elsewhere:
            self.resume(fills=[], printed=None)
            uncross(self.market, self.stock)
        elif self.reference:
            self.given_reference = self.reference
            yield from super().reopen()
        else:  # With no reference price there can be no collars.
            uncollared = UncollaredHalt(
                self.market, self.stock, reference=0, first_period=self.rules.display_only_period
            )
            uncollared.state = self.state
            uncollared.reason = self.reason
            self.stock.halt = uncollared
            uncollared.start_quoting()


class RecordedCross(ScheduledCross):
    """A cross that runs at the price that the capture recorded, which is its `anchor`."""

    def __init__(self, stock: Stock, waiting: CrossBook, price: Price) -> None:
        bid = stock.book.bids.quote()
        ask = stock.book.asks.quote()
        super().__init__(stock, waiting, price, PriceRange(bid or price, ask or price))

    def best_price(self) -> Clearing:
        """Return what would trade at the recorded price, which is the only one allowed."""
        return self.price(within=PriceRange(self.anchor, self.anchor))

    def clearing(self) -> Clearing:
        """Return the result at the recorded price. A locked order never moves it."""
        return self.best_price()


class RecordedCrosses:
    """Applies a capture's trading actions, collars, NOIIs and crosses to our market."""

    def __init__(self, market: Market, orders: RecordedOrders) -> None:
        self.market = market
        self.orders = orders
        self._reopened: set[Stock] = set()  # Their books may still be crossed.

    def change_state(self, stock: Stock, state: TradingState, reason: str) -> None:
        """Apply a recorded trading action: begin a halt, change its state, or end it."""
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
            _reopen_without_capture(halt)
        elif isinstance(halt, RecordedHalt) and halt.collars and halt.order_imbalance():
            # Live orders that cross outside the collars trade one by one.
            halt.resume(fills=[], printed=None)
        else:  # The capture has no cross, but live orders may make one.
            halt.release()

    def set_collars(self, collars: CollarsSet) -> None:
        """Publish recorded collars, and remember them for the stock's reopening."""
        if self.market.follows_capture(collars.stock):
            self.market.emit(collars)
            if isinstance(collars.stock.halt, RecordedHalt):
                collars.stock.halt.collars = collars

    def indicate(self, noii: Imbalance) -> None:
        """Publish a recorded NOII, and keep what later orders and reports need from it.

        That is a halt's latest NOII, or the imbalance's side and the cap on late orders' prices.
        """
        stock = noii.stock
        if not self.market.follows_capture(stock):
            return
        self.market.emit(noii)
        if (halt := halt_of(stock)) and noii.kind == "halt":
            halt.noii = noii
        elif noii.kind in ("open", "close"):
            stock.cross_book(noii.kind).imbalance_side = noii.direction
            self._note_late_cap(noii)

    def _note_late_cap(self, noii: Imbalance) -> None:
        """Keep the first reference price after a cut-off, which caps late orders' prices."""
        cutoffs = self.market.rules.cutoffs(noii.kind)
        cap_times = [cutoffs.orders]
        if noii.kind == "close":
            cap_times.append(cutoffs.cancels)
        latest = max((time for time in cap_times if time <= self.market.now), default=None)
        late_caps = noii.stock.cross_book(noii.kind).late_caps
        if noii.reference and latest and latest not in dict(late_caps):
            late_caps.append((latest, noii.reference))

    def cross(
        self, stock: Stock, kind: Literal["halt", "open", "close"], shares: int, price: Price
    ) -> None:
        """Run a recorded cross at its recorded price, among recorded and live orders."""
        halt = halt_of(stock)
        market = self.market
        waiting = CrossBook() if kind == "halt" else stock.cross_book(kind)
        is_due = bool(halt) if kind == "halt" else waiting.awaits_capture
        if not (is_due and self.market.follows_capture(stock)):
            return
        self._reopened.add(stock)
        cross = None
        is_blocked = bool(halt.blocker) if halt else stock.operational_halt
        if shares and 0 < price <= HIGHEST_PRICE and not is_blocked:
            self._add_unseen_interest(stock, waiting, shares, price)
            cross = RecordedCross(stock, waiting, price)
        if kind == "open":
            open_stock(market, stock, cross)
        elif kind == "close":
            close_stock(market, stock, cross)
        elif halt and cross:
            allocated_lots = cross.allocated_lots()
            halt.resume(*execute(market, stock, "halt", price, allocated_lots))
            cancel_all(market, waiting.orders(), "unfilled_in_cross")

    def _add_unseen_interest(
        self, stock: Stock, waiting: CrossBook, shares: int, price: Price
    ) -> None:
        """Add an order on each side that needs one to make up the cross's recorded volume.

        They stand for the hidden and on-cross interest that the feed never showed.
        """
        for is_buy in (True, False):
            eligible = stock.book.side(is_buy).orders(price)
            shown = sum(order.leaves for order in eligible if order.desk is self.orders.desk)
            if shown < shares:
                order = self.orders.make(stock, is_buy, shares - shown, price)
                order.cross = "halt"
                park(order, waiting.market_and_limit)

    def settle(self, stock: Stock) -> None:
        """Trade out a reopened stock's book if it is still crossed, and run the stock's monitors.

        Call this once all of the capture's messages of one instant have been applied.
        """
        if stock.is_trading and stock in self._reopened:
            self._reopened.remove(stock)
            uncross(self.market, stock)
        stock.settle()

    def end_capture(self, stock: Stock) -> None:
        """Hand the stock back to our own rules, now that the capture is over."""
        halt = halt_of(stock) if self.market.follows_capture(stock) else None
        self.market.recorded.discard(stock)
        if halt and halt.state != "halted":
            _reopen_without_capture(halt)


def _reopen_without_capture(halt: Halt) -> None:
    """Start the halt's own Display Only Period, as the operator's `quote` would."""
    halt.begin_display_only("T3")
