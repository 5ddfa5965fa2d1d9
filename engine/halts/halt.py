"""The Display Only Period and the Halt Cross of Rule 4753, and what can be said of them ahead."""

from collections.abc import Callable
from typing import ClassVar

from ..book import Book
from ..cross.fills import at_locked_price, execute, note_print, pair_off
from ..cross.halted_close import HaltedClose
from ..cross.interest import Lot, by_price, depth, lots
from ..cross.price import Clearing, find_price
from ..events import CrossKind, CrossPrinted, Filled, Imbalance
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..schedule import Script
from ..stock import Stock
from ..times import Time, clock
from ..trading.compliance import refill_after_cross
from ..trading.entry import Expiries
from ..trading.post_only import deemed_prices
from ..trading.quotes import permitted_price
from ..trading.resting import cancel_rest
from ..trading.uncrossing import resume_matching
from .procedure import Procedure


class Halt(Procedure):
    """A stock that is not trading. Each subclass is one rule's way of starting it again."""

    CROSS: ClassVar[CrossKind] = "halt"

    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        super().__init__(market, stock)
        self.anchor = anchor  # For step 4 of the price finder, if the day gives none
        self.noii: Imbalance | None = None  # The latest one published
        self.noii_due: Time | None = None
        self._crosses_from: Time = 0
        self._priced: tuple[object, Clearing, Clearing] | None = None

    # The Display Only Period

    def tie_break(self) -> Price:
        """Rule 4753(b)(2)(D). A trade may be broken at any time, so it is looked up each time."""
        return self.market.halt_anchor(self.stock) or self.anchor

    def _books(self) -> list[Book]:
        """Rule 4753(a)(5): orders that wait for the open count if they will be in force."""
        waiting = self.stock.on_open
        if max(self.market.now, self._crosses_from) < self.rules.market_open:
            return [self.stock.book]
        return [
            self.stock.book,
            *filter(None, (waiting.firm, waiting.imbalance_only, waiting.early)),
        ]

    def _moved(self) -> dict[Order, Price | None]:
        moved: dict[Order, Price | None] = dict(deemed_prices(self.stock))
        floor = permitted_price(self.stock)
        for order in (order for book in self._books()[1:] for order in book.orders()):
            if not order.outlives_its_cross or order.attributes.min_quantity:
                moved[order] = None
            elif order.side == "short" and order.price < floor:
                moved[order] = floor
        if self._crosses_from > self.market.now:
            expiries = self.stock.kept(Expiries).items()
            moved |= {x: None for x, time in expiries if time <= self._crosses_from and x.leaves}
        return moved

    def _prices(self) -> tuple[Clearing, Clearing]:
        """By the four steps, and then with regard to locked orders."""
        books, anchor = self._books(), self.tie_break()
        until = self._crosses_from * (self._crosses_from > self.market.now)
        state = [book.changes for book in books], anchor, until, self.stock.short_sale_state
        if self._priced is None or self._priced[0] != state:
            moved, bid, ask = self._moved(), books[0].bids.best, books[0].asks.best
            # Levels beyond the other side's best price cannot trade.
            low, high = (ask or bid, bid or ask) if len(books) == 1 else (None, None)
            buys = depth(books[0].bids, moved, low.price if low else None)
            sells = depth(books[0].asks, moved, high.price if high else None)
            for book in books[1:]:
                buys, sells = [*buys, *depth(book.bids, moved)], [*sells, *depth(book.asks, moved)]
            found = final = find_price(buys, sells, anchor)
            if locked := deemed_prices(self.stock):
                final = at_locked_price(found, self._winners_at(found), locked)
            self._priced = state, found, final
        return self._priced[1:]

    def clearing(self) -> Clearing:
        """What the cross would do now."""
        return self._prices()[1]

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
        ends = self.period_ends = self._crosses_from = self.market.now + length
        while self.market.now < ends:
            yield from self.next_noii()
        self.period_ends = None

    def period(self, length: Time, until: Callable[[], object] | None = None) -> Script:
        """Publish the NOII for `length`, or up to the first one at which `until` holds.

        Our choices: a NOII goes before a period's end on the same instant, and a period does not
        end while something blocks the reopening.
        """
        ends = self.period_ends = self.market.now + length
        self._crosses_from = 0 if until else ends
        while True:
            yield from self.next_noii()
            if (self.market.now >= ends or (until and until())) and not self.blocker:
                return

    # The Halt Cross

    def winners(self) -> list[Lot]:
        """Who would trade now."""
        return self._winners_at(self._prices()[0])

    def _winners_at(self, clearing: Clearing) -> list[Lot]:
        if not clearing.paired:
            return []
        moved, price = self._moved(), clearing.price
        buys, sells = (
            [lot for book in self._books() for lot in lots(book.side(is_buy), moved, price, "book")]
            for is_buy in (True, False)
        )
        return pair_off(buys, sells, clearing.paired, by_price)

    def release(self) -> None:
        """Rule 4753(b). With nothing to trade there is no print."""
        if winners := self.winners():
            self.resume(
                *execute(self.market, self.stock, self.CROSS, self.clearing().price, winners)
            )
        else:
            self.resume([], None)
        resume_matching(self.market, self.stock)

    def resume(self, fills: list[Filled], printed: CrossPrinted | None) -> None:
        """As on the real feed: the print, the state, then each order's fill."""
        market, stock = self.market, self.stock
        self.stop()
        if printed:
            market.emit(printed)
        stock.tape.opened_at = fills[0].price if fills else self.fallback_price()
        stock.halt = None
        self.announce("trading", "")
        market.events += fills
        refill_after_cross(market, fills)
        if printed:
            note_print(market, printed)
        for order in stock.book.orders():
            if order.cross:
                cancel_rest(market, order, "unfilled_in_cross")
            elif order.time_in_force == "ioc":
                cancel_rest(market, order, "ioc")

    def fallback_price(self) -> Price | None:
        """Where LULD bands resume if nothing crosses."""
        return None

    # The close

    def closing_cross(self) -> HaltedClose | None:
        """If it will reopen in the Closing Cross."""
        return None

    def miss_the_close(self) -> None:
        """It is still stopped after the Closing Cross."""

    def is_bound_for_the_close(self) -> bool:
        return False

    def outlook(self) -> Imbalance | None:
        """What its next NOII would say, whichever cross it is heading for."""
        close = self.closing_cross()
        return close.indication(is_early=False) if close else self.indication()

    # When it next decides

    def next_check(self) -> Time | None:
        """If nobody does anything."""
        due = self.rules.market_close if self.is_bound_for_the_close() else self.own_check()
        return due if due and self.market.now < due < self.rules.system_close else None

    def own_check(self) -> Time | None:
        """By its own procedure, whatever the time of day. Each check follows a NOII."""
        due, is_kept_shut = self.noii_due, self.held or self.stock.operational_halt
        if self.state == "halted" or is_kept_shut or due is None:
            return None
        if (earliest := self.earliest_release()) is None:
            return None
        wait = max(earliest, self.market.breaker_ends, due) - due
        return due + wait + -wait % self.rules.noii_interval

    def earliest_release(self) -> Time | None:
        return self.period_ends

    # Why it waits

    def why(self) -> str:
        due = self.next_check() if self.state != "halted" else None
        text = self.what_stops_it() or self.fault_in_the_book() or self.what_is_left()
        return f"{text[0].upper()}{text[1:]}" + (f"; next check {clock(due)[:8]}." if due else ".")

    def what_stops_it(self) -> str | None:
        if not self.market.is_open:
            return "it is outside system hours"
        return "quoting has not begun" if self.state == "halted" else self.blocker

    def fault_in_the_book(self) -> str | None:
        return self.market_order_fault()

    def what_is_left(self) -> str:
        if self.is_bound_for_the_close():
            return "it will still be quoting at the cut-off, so it reopens in the Closing Cross"
        if (due := self.next_check()) is None:
            return "system hours end before this period does"
        if due == self.noii_due:
            return "nothing is in the way now"
        return "nothing is in the way, but this period must run in full"


def halt_of(stock: Stock) -> Halt | None:
    """With all that `Stock.halt` keeps from the books."""
    assert stock.halt is None or isinstance(stock.halt, Halt)
    return stock.halt
