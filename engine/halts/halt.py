"""The Display Only Period and Halt Cross of Rule 4753, and forecasts of them for the operator."""

from collections.abc import Callable
from typing import ClassVar

from ..book import Book
from ..cross.fills import at_locked_price, execute, pair_off, trigger_price_test_on_print
from ..cross.halted_close import HaltedClose
from ..cross.interest import Lot, by_price, depth, lots
from ..cross.price import Clearing, find_price
from ..events import CrossKind, CrossPrinted, Filled, Imbalance
from ..ladder import Depth
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..schedule import Script
from ..stock import Stock
from ..times import Time, format_time
from ..trading.compliance import refill_after_cross
from ..trading.entry import Expiries
from ..trading.post_only import deemed_prices
from ..trading.quotes import permitted_price
from ..trading.resting import cancel_remainder
from ..trading.uncrossing import resume_matching
from .procedure import Procedure


class Halt(Procedure):
    """A stock that is not trading. Each subclass is one rule's way of starting it again."""

    CROSS: ClassVar[CrossKind] = "halt"

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        super().__init__(market, stock)
        self.anchor = anchor  # The cross's tie-break if the stock has no other price, or 0
        self.noii: Imbalance | None = None  # The latest one published
        self.noii_due: Time | None = None
        self._earliest_cross: Time = 0  # The cross cannot run before this. 0 if it can at any time.
        self._cached_prices: tuple[object, Clearing, Clearing] | None = None  # See `_prices`.

    # The Display Only Period

    def tie_break(self) -> Price:
        """Return the price towards which the cross breaks ties: Rule 4753(b)(2)(D).

        A trade may be broken at any time, so it is looked up each time.
        """
        return self.market.halt_anchor(self.stock) or self.anchor

    def _books_in_cross(self) -> list[Book]:
        """Return the continuous book, then any books of orders that wait for the open.

        Those count only if they will be in force when the cross runs: Rule 4753(a)(5).
        """
        books = [self.stock.book]
        if max(self.market.now, self._earliest_cross) >= self.rules.market_open:
            waiting = self.stock.on_open
            books += [
                book
                for book in (waiting.market_and_limit, waiting.imbalance_only, waiting.early)
                if book
            ]
        return books

    def _moved_orders(self) -> dict[Order, Price | None]:
        """Return the price for each order that the cross reprices, or None for one it omits."""
        moved: dict[Order, Price | None] = dict(deemed_prices(self.stock))
        permitted = permitted_price(self.stock)
        for waiting_book in self._books_in_cross()[1:]:
            for order in waiting_book.orders():
                if not order.outlives_its_cross or order.attributes.min_quantity:
                    moved[order] = None
                elif order.side == "short" and order.price < permitted:
                    moved[order] = permitted
        if self._earliest_cross > self.market.now:
            for order, expires in self.stock.rule_state(Expiries).items():
                if expires <= self._earliest_cross and order.leaves:
                    moved[order] = None
        return moved

    def _prices(self) -> tuple[Clearing, Clearing]:
        """Return the price finder's result, and that result after any move to a locked order.

        They are worked out again only if their inputs have changed.
        """
        books = self._books_in_cross()
        anchor = self.tie_break()
        expiry_cutoff = self._earliest_cross if self._earliest_cross > self.market.now else 0
        changes = [book.changes for book in books]
        inputs = changes, anchor, expiry_cutoff, self.stock.short_sale_state
        if self._cached_prices is None or self._cached_prices[0] != inputs:
            best = final = find_price(*self._depths(books), anchor)
            if locked := deemed_prices(self.stock):
                final = at_locked_price(best, self._lots_allocated_at(best), locked)
            self._cached_prices = inputs, best, final
        return self._cached_prices[1:]

    def _depths(self, books: list[Book]) -> tuple[Depth, Depth]:
        """Return the buys and the sells of all those books, as shares by price."""
        moved = self._moved_orders()
        if len(books) > 1:
            buys = [row for book in books for row in depth(book.bids, moved)]
            sells = [row for book in books for row in depth(book.asks, moved)]
            return buys, sells
        # Levels beyond the other side's best price cannot trade.
        book = books[0]
        lowest = book.asks.best or book.bids.best
        highest = book.bids.best or book.asks.best
        return (
            depth(book.bids, moved, lowest.price if lowest else None),
            depth(book.asks, moved, highest.price if highest else None),
        )

    def clearing(self) -> Clearing:
        """Return what the cross would do if it ran now."""
        return self._prices()[1]

    def describe_unfilled_market_orders(self) -> str | None:
        """Say how many shares of market orders the cross would not fill, or return None."""
        cross = self.clearing()
        side = "buy" if cross.market_buys_left else "sell"
        left = cross.market_shares_left
        return f"{left:,} shares of market orders to {side} would not fill" if left else None

    def indication(self) -> Imbalance:
        """Return the NOII as it stands now: Rule 4753(a)(3)."""
        price, paired, imbalance, side, buys_left, sells_left = self.clearing()
        if buys_left or sells_left:
            side = "buy" if buys_left else "sell"
            return Imbalance(self.stock, self.CROSS, paired, buys_left or sells_left, side)
        if not paired:
            return Imbalance(self.stock, self.CROSS)
        return Imbalance(self.stock, self.CROSS, paired, imbalance, side, price, price, price)

    def next_noii(self) -> Script:
        """Wait one NOII interval, then publish a NOII."""
        self.noii_due = self.market.now + self.rules.noii_interval
        yield self.noii_due
        self.noii = self.indication()
        self.market.emit(self.noii)

    def quote_for_fixed_period(self, length: Time) -> Script:
        """Publish NOIIs for exactly `length`.

        This is for a period that cannot end in a release, and so ends on time whatever blocks one.
        """
        ends_at = self.period_ends = self._earliest_cross = self.market.now + length
        while self.market.now < ends_at:
            yield from self.next_noii()
        self.period_ends = None

    def period(self, length: Time, until: Callable[[], object] | None = None) -> Script:
        """Publish the NOII for `length`, or up to the first one at which `until` holds.

        Our choices: a NOII goes before a period's end on the same instant, and a period does not
        end while something blocks the reopening.
        """
        ends_at = self.period_ends = self.market.now + length
        self._earliest_cross = 0 if until else ends_at
        while True:
            yield from self.next_noii()
            if (self.market.now >= ends_at or (until and until())) and not self.blocker:
                return

    # The Halt Cross

    def allocated_lots(self) -> list[Lot]:
        """Return the lots that would trade if the cross ran now, each cut to its fill."""
        return self._lots_allocated_at(self._prices()[0])

    def _lots_allocated_at(self, clearing: Clearing) -> list[Lot]:
        """Return the lots that would trade at that price and volume."""
        if not clearing.paired:
            return []
        moved = self._moved_orders()
        buys: list[Lot] = []
        sells: list[Lot] = []
        for book in self._books_in_cross():
            buys += lots(book.bids, moved, clearing.price, "book")
            sells += lots(book.asks, moved, clearing.price, "book")
        return pair_off(buys, sells, clearing.paired, by_price)

    def release(self) -> None:
        """Run the Halt Cross and resume trading: Rule 4753(b). With no trade there is no print."""
        if allocated_lots := self.allocated_lots():
            price = self.clearing().price
            fills, printed = execute(self.market, self.stock, self.CROSS, price, allocated_lots)
            self.resume(fills, printed)
        else:
            self.resume(fills=[], printed=None)
        resume_matching(self.market, self.stock)

    def resume(self, fills: list[Filled], printed: CrossPrinted | None) -> None:
        """End the halt, report its cross, and cancel the orders that were only for the cross.

        As on the real feed, the print comes first, then the state, then each order's fill. With no
        cross, `printed` is None. A low enough print starts the short sale price test.
        """
        market = self.market
        stock = self.stock
        self.stop()
        if printed:
            market.emit(printed)
        stock.tape.opening_price = fills[0].price if fills else self.fallback_price()
        stock.halt = None
        self.announce("trading", reason="")
        market.events += fills
        refill_after_cross(market, fills)
        if printed:
            trigger_price_test_on_print(market, printed)
        for order in stock.book.orders():
            if order.cross:
                cancel_remainder(market, order, "unfilled_in_cross")
            elif order.time_in_force == "ioc":
                cancel_remainder(market, order, "ioc")

    def fallback_price(self) -> Price | None:
        """Return the price around which LULD bands resume if nothing crosses.

        With None, they keep their last reference price.
        """
        return None

    # The close

    def closing_cross(self) -> HaltedClose | None:
        """Return the Closing Cross that will reopen the stock, or None if the stock awaits none."""
        return None

    def handle_missed_close(self) -> None:
        """Restart a reopening that waited for a Closing Cross that did not reopen the stock.

        By default, do nothing, since only a collared halt waits for that cross.
        """

    def will_reopen_in_close(self) -> bool:
        """Whether the stock will reopen in the Closing Cross, unless someone intervenes."""
        return False

    def projected_noii(self) -> Imbalance | None:
        """Return what the next NOII would say, whichever cross the stock is heading for."""
        close = self.closing_cross()
        return close.indication(is_early=False) if close else self.indication()

    # When the halt next decides whether to reopen

    def next_check(self) -> Time | None:
        """Return when the stock could next reopen or move on by itself, or None if not today.

        This is only a forecast for the operator. The procedure's script does the deciding.
        """
        due: Time | None
        if self.will_reopen_in_close():
            due = self.rules.market_close
        else:
            due = self.next_check_ignoring_close()
        return due if due and self.market.now < due < self.rules.system_close else None

    def next_check_ignoring_close(self) -> Time | None:
        """Return when this procedure next decides, ignoring the close and the end of the day.

        Each decision follows a NOII. Returns None if the procedure waits for the operator.
        """
        noii_due = self.noii_due
        if self.state == "halted" or self.held or self.stock.operational_halt or noii_due is None:
            return None
        earliest = self.earliest_release()
        if earliest is None:
            return None
        interval = self.rules.noii_interval
        wait = max(earliest, self.market.breaker_ends, noii_due) - noii_due
        intervals = (wait + interval - 1) // interval  # Rounded up
        return noii_due + intervals * interval

    def earliest_release(self) -> Time | None:
        """Return the earliest time at which the procedure could release the stock, if known."""
        return self.period_ends

    # Why the stock has not reopened

    def why(self) -> str:
        """Return a sentence for the operator on why the stock has not reopened."""
        due = self.next_check() if self.state != "halted" else None
        text = (
            self.describe_blocker()
            or self.describe_book_problem()
            or self.describe_remaining_wait()
        )
        sentence = text[0].upper() + text[1:]
        if due:
            return f"{sentence}; next check {format_time(due)[:8]}."
        return f"{sentence}."

    def describe_blocker(self) -> str | None:
        """Say what keeps the stock from reopening whatever its orders are, or return None."""
        if not self.market.is_open:
            return "it is outside system hours"
        return "quoting has not begun" if self.state == "halted" else self.blocker

    def describe_book_problem(self) -> str | None:
        """Say what about the stock's orders keeps it from reopening, or return None."""
        return self.describe_unfilled_market_orders()

    def describe_remaining_wait(self) -> str:
        """Say what the stock still waits for, when nothing blocks its reopening."""
        if self.will_reopen_in_close():
            return "it will still be quoting at the cut-off, so it reopens in the Closing Cross"
        if (due := self.next_check()) is None:
            return "system hours end before this period does"
        if due == self.noii_due:
            return "nothing is in the way now"
        return "nothing is in the way, but this period must run in full"


def halt_of(stock: Stock) -> Halt | None:
    """Return `stock.halt` as a `Halt`. `Stock` itself knows it only by a narrow protocol."""
    assert stock.halt is None or isinstance(stock.halt, Halt)
    return stock.halt
