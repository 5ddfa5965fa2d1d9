"""What every stop shares: the state on the feed, the NOII, and the Halt Cross of Rule 4753."""

from collections.abc import Callable
from typing import ClassVar

from ..book import Book
from ..cross.fills import Lot, book_lots, execute, pair_off
from ..cross.price import Clearing, find_price
from ..errors import RefusedError
from ..events import CrossKind, CrossPrinted, Filled, Imbalance, Notice, StateChanged, TradingState
from ..market import Market
from ..orders import Rejection
from ..prices import Price
from ..schedule import Script, Task
from ..stock import Stock
from ..times import Time
from ..trading.reserve import refill_all
from ..trading.resting import cancel_rest


class Halt:
    """A stock that is not trading. Each subclass is one rule's way of starting it again."""

    CROSS: ClassVar[CrossKind] = "halt"

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        self.market = market
        self.rules = market.rules
        self.stock = stock
        self.anchor = anchor  # Step 4 of the price finder
        self.state: TradingState = "halted"
        self.reason = ""
        self.began = market.now
        self.closes = False  # It will reopen in the Closing Cross.
        self.held = False
        self.is_recorded = False  # It follows a capture.
        self.frozen = False  # No order may be entered, changed or cancelled.
        self.given_reference: Price | None = None  # From the operator
        self.fallback_price: Price | None = None  # Where LULD bands resume if nothing crosses
        self.period_ends: Time | None = None
        self.noii: Imbalance | None = None  # The latest one published
        self.noii_due: Time | None = None
        self._task: Task | None = None
        self._priced: tuple[int, Clearing] | None = None

    def begin(self, state: TradingState, reason: str) -> None:
        """Stop the stock, taking over from whatever stopped it before."""
        if earlier := self.stock.halt:
            earlier.stop()
            self.held, self.began = earlier.held, earlier.began
        self.stock.halt = self
        self.announce(state, reason)
        self.stock.settle()

    def announce(self, state: TradingState, reason: str) -> None:
        self.state, self.reason = state, reason
        self.market.emit(StateChanged(self.stock, state, reason))

    def run(self, script: Script) -> None:
        self.stop()
        self._task = Task(script)
        self.market.schedule.resume(self._task)

    def stop(self) -> None:
        self.period_ends = None
        if self._task:
            self._task.stop()

    def quote(self, reason: str | None) -> None:
        """The operator begins the Display Only Period."""
        if self.state != "halted":
            raise RefusedError(f"{self.stock.symbol} is already quoting")
        self.display(reason or "T3")

    def display(self, reason: str) -> None:
        self.announce("quoting", reason)
        self.start_quoting()

    def start_quoting(self) -> None:
        self.run(self.reopen())
        self.head_for_the_close()

    def head_for_the_close(self) -> None:
        """From 15:50, some reopenings give way to the Closing Cross."""

    def reopen(self) -> Script:
        """The rule's own procedure, from the start of quoting."""
        raise NotImplementedError

    def refusal(self) -> Rejection | None:
        """Why no order is taken now."""
        return None

    def holding_book(self) -> Book | None:
        """Where new orders wait unseen, if they do."""
        return None

    @property
    def blocker(self) -> str | None:
        """What keeps the stock from reopening, whatever its book says."""
        if self.held:
            return "it is held for a systems issue"
        if self.stock.operational_halt:
            return "it is in an operational halt"
        if self.market.now < self.market.breaker_ends:
            return "a market-wide circuit breaker is in force"
        return None

    def hold(self, held: bool) -> None:
        """Rule 4120(c)(7)(F): say at once that the stock cannot reopen for a systems issue."""
        symbol = self.stock.symbol
        if held == self.held:
            raise RefusedError(f"{symbol} is {'already' if held else 'not'} held")
        self.held = held
        news = "cannot reopen because of a systems issue" if held else "is free to reopen again"
        self.market.emit(Notice(f"{symbol} {news}"))

    # The Display Only Period

    def clearing(self) -> Clearing:
        """What the cross would do now."""
        book = self.stock.book
        if self._priced is None or self._priced[0] != book.changes:
            bid, ask = book.bids.best, book.asks.best
            # Levels beyond the other side's best price cannot trade.
            buys = book.bids.depth(ask.price if ask else bid.price) if bid else []
            sells = book.asks.depth(bid.price if bid else ask.price) if ask else []
            self._priced = book.changes, find_price(buys, sells, self.anchor)
        return self._priced[1]

    def market_order_fault(self) -> str | None:
        cross = self.clearing()
        side = "buy" if cross.market_buys_left else "sell"
        left = cross.market_shares_left
        return f"{left:,} shares of market orders to {side} would not fill" if left else None

    def indication(self) -> Imbalance:
        """Rule 4753(a)(3)."""
        price, paired, imbalance, side, buys_left, sells_left = self.clearing()
        if buys_left or sells_left:
            side = "buy" if buys_left else "sell"
            return Imbalance(self.stock, self.CROSS, paired, buys_left or sells_left, side)
        if not paired:
            return Imbalance(self.stock, self.CROSS)
        return Imbalance(self.stock, self.CROSS, paired, imbalance, side, price, price, price)

    def next_noii(self) -> Script:
        self.noii_due = self.market.now + self.rules.noii_interval
        yield self.noii_due
        self.noii = self.indication()
        self.market.emit(self.noii)

    def quote_for(self, length: Time) -> Script:
        """A period that cannot end in a release, and so ends on time whatever blocks one."""
        ends = self.period_ends = self.market.now + length
        while self.market.now < ends:
            yield from self.next_noii()
        self.period_ends = None

    def period(self, length: Time, until: Callable[[], object] = lambda: False) -> Script:
        """Publish the NOII for `length`, or up to the first one at which `until` holds.

        Our choices: a NOII goes before a period's end on the same instant, and a period does not
        end while something blocks the reopening.
        """
        ends = self.period_ends = self.market.now + length
        while True:
            yield from self.next_noii()
            if (self.market.now >= ends or until()) and not self.blocker:
                return

    # The Halt Cross

    def winners(self) -> list[Lot]:
        """Who would trade now."""
        book, clearing = self.stock.book, self.clearing()
        if not clearing.paired:
            return []
        buys, sells = (list(book_lots(side, clearing.price)) for side in (book.bids, book.asks))
        return pair_off(buys, sells, clearing.paired)

    def release(self) -> None:
        """Rule 4753(b). With nothing to trade there is no print."""
        if winners := self.winners():
            self.resume(
                *execute(self.market, self.stock, self.CROSS, self.clearing().price, winners)
            )
        else:
            self.resume([], None)
        assert not self.stock.book.is_crossed
        self.stock.settle()

    def resume(self, fills: list[Filled], printed: CrossPrinted | None) -> None:
        """As on the real feed: the print, the state, then each order's fill."""
        market, stock = self.market, self.stock
        self.stop()
        if printed:
            market.emit(printed)
        stock.opened_at = fills[0].price if fills else self.fallback_price
        stock.halt = None
        self.announce("trading", "")
        market.events += fills
        refill_all(market, fills)
        for order in stock.book.orders():
            if order.cross:
                cancel_rest(market, order, "unfilled_in_cross")
            elif order.time_in_force == "ioc":
                cancel_rest(market, order, "ioc")
