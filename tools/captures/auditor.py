"""Checks an ITCH feed against Nasdaq's rules, and reports only what the feed itself proves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...engine.prices import dollars
from ...engine.times import MINUTE, SECOND, Time, at
from ...gateway.translation.describe import printable
from ...protocol import itch
from ...protocol.captures import CaptureNotice, scanner
from ...protocol.captures.feed import is_continuous
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import UNKNOWN, Tally
from ...protocol.errors import DecodeError
from .collar_checks import COLLAR_RULES, HaltKind, collar_problem, halt_kind_for
from .compiled_quotes import CompiledQuotes
from .deadlines import Deadlines
from .noii_checks import Breach, closing_noii_breach, early_noii_breach
from .python_quotes import PythonQuotes
from .quotes import STEP_BACK_MAX, BestQuotes

TOLERANCE = SECOND  # For a real feed's timers, and for the fills that trail a reopening
CROSS_LAG = 5 * SECOND  # Stocks cross one after another, so a stock's cross may come this late.
# The ten minutes before the close, on a full day and on a short one
CLOSING_WINDOWS = range(at(15, 50), at(16)), range(at(12, 50), at(13))
# When the NOII is an early indicator, which has no near or far price
EARLY_NOII_WINDOWS = (
    range(at(9, 25), at(9, 28)),
    *(range(window.start, window.start + 5 * MINUTE) for window in CLOSING_WINDOWS),
)
# The same windows as minutes of the day, which are quicker to test
CLOSING_MINUTES = {time // MINUTE for window in CLOSING_WINDOWS for time in window[::MINUTE]}
EARLY_NOII_MINUTES = {time // MINUTE for window in EARLY_NOII_WINDOWS for time in window[::MINUTE]}
NOII_INTERVALS = SECOND, 5 * SECOND, 10 * SECOND  # Those that Nasdaq has used
NOII_RULES = {"H": "4753(b)(1)", "O": "4752(d)(1)", "C": "4754(b)(1)", "A": "4755"}  # By cross type
ORDER_TYPES = {itch.MESSAGES[letter] for letter in "AFDXU"}
ORDER_AND_TRADE_TYPES = ORDER_TYPES | {itch.MESSAGES[letter] for letter in "ECP"}
# By message type: the field that our verdict depends on, and the letters that we know for it
KNOWN_CODES = {
    itch.AddOrder: ("side", "BS"),
    itch.AddOrderWithMpid: ("side", "BS"),
    itch.TradingAction: ("trading_state", "HPQT"),
    itch.OperationalHalt: ("action", "HT"),
    itch.Noii: ("cross_type", "OCHA"),
    itch.CrossTrade: ("cross_type", "OCHAI"),
}
UNKNOWN_CODE = "messages with a side, state or cross type that is unknown here"

StockKey = int | str | None  # A stock's locate, or its symbol in a feed that has no locates


class Violation(NamedTuple):
    """A rule that the feed shows to have been broken, with when and in which stock."""

    time: Time
    symbol: str
    rule: str
    text: str


@dataclass
class StockStatus:
    """What the feed has shown so far of one stock's halts and auctions."""

    trading_state: str | None = None  # Unknown until a Trading Action
    halt_kind: HaltKind | None = None
    has_operational_halt: bool = False  # On Nasdaq alone
    collars: itch.AuctionCollar | None = None  # The latest of the present halt
    has_closing_collars: bool = False  # Whether `collars` are the Closing Cross's thresholds
    early_noii: itch.Noii | None = None  # The latest in one of the EARLY_NOII_WINDOWS
    # By cross type: the time of the latest NOII, and the interval at which they are due
    noii_timing: dict[str, tuple[Time, Time]] = field(default_factory=dict)

    @property
    def is_halted(self) -> bool:
        return self.trading_state not in (None, "T") or self.has_operational_halt

    @property
    def halt_rule(self) -> str:
        """The number of the rule that governs the reopening of the present halt."""
        return COLLAR_RULES[self.halt_kind] if self.halt_kind else "4120(b)(4)"


class Auditor:
    """Follows one ITCH feed, and finds the violations in it.

    Each message is either counted in `checked`, or left out in `tally` with a reason.
    """

    def __init__(self, tally: Tally | None = None) -> None:
        self._quotes: BestQuotes = CompiledQuotes() if scanner.is_compiled else PythonQuotes()
        self._tally = tally or Tally("messages")
        self._symbols: dict[StockKey, str] = {}
        self._statuses: dict[StockKey, StockStatus] = {}
        self._must_uncross = Deadlines[StockKey]()  # By when each crossed book must have cleared
        self._reported_crossed_books: set[StockKey] = set()  # Reported already, and still crossed
        self._must_reopen = Deadlines[StockKey]()  # By when each stock must trade after its cross
        self._now = 0  # The timestamp of the message that is being checked
        self.checked = 0

    def audit(self, feed: Iterable[Item]) -> Iterator[Violation | CaptureNotice]:
        """Yield the feed's violations, and pass on the capture reader's notices among them."""
        for item in feed:
            if isinstance(item, CaptureNotice):
                yield item
                if item.kind in ("gap", "restart"):
                    self._forget_all_stocks()
                continue
            if not is_continuous(item):
                self._forget_all_stocks()
            self.checked += len(item.messages)
            # While a deadline is pending, any message's time may pass it.
            for data in self._quotes.apply_ordinary(
                item.messages, must_yield_all=self._has_deadlines
            ):
                yield from self._decode_and_check(data)
        yield from self._books_left_crossed(self._quotes.time)

    def left_out(self) -> list[str]:
        """Return a line on the messages about unknown orders, if there were any."""
        count = self._quotes.unknown_order_count
        if not count:
            return []
        reason = "messages about orders that it has not seen added, and so are in no book"
        return [f"{reason}: {count:,}"]

    def _has_deadlines(self) -> bool:
        return bool(self._must_uncross or self._must_reopen)

    def _decode_and_check(self, data: bytes) -> Iterable[Violation]:
        """Apply one raw message, and return its violations.

        A message that we cannot judge is counted as left out, and whatever it may have changed is
        forgotten: one stock's status for an unknown code, and every stock for a malformed message.
        """
        try:
            message = itch.decode(data)
        except DecodeError:
            message = None
        if isinstance(message, itch.FeedMessage) and not _has_unknown_code(message):
            return self.check(message)
        self.checked -= 1
        if isinstance(message, itch.FeedMessage):
            self._tally.leave_out_used(UNKNOWN_CODE, 1, type(message).__name__)
            if not isinstance(message, itch.AddOrder | itch.Noii):  # It may have halted the stock.
                self._forget_status(self._identify_stock(message))
        elif message and message.type.isalpha():
            self._tally.leave_out_used(UNKNOWN, 1, printable(message.type))
        else:
            self._tally.leave_out_used(
                "malformed messages", 1, printable(data[:1].decode("latin-1"))
            )
            self._forget_all_stocks()
        return ()

    def _forget_all_stocks(self) -> None:
        """Forget every book and halt, as after a gap, which may have changed any of them."""
        self._quotes.clear()
        self._statuses.clear()
        self._must_uncross.clear()
        self._reported_crossed_books.clear()
        self._must_reopen.clear()

    def _forget_status(self, stock: StockKey) -> None:
        """Forget one stock's trading state and deadlines."""
        self._statuses.pop(stock, None)
        self._must_uncross.pop(stock, None)
        self._must_reopen.pop(stock, None)

    def _symbol_of(self, stock: StockKey) -> str:
        return self._symbols.get(stock, f"locate {stock}")

    def _identify_stock(self, message: itch.FeedMessage) -> StockKey:
        """Return the key of the message's stock, and learn its symbol if the message has one.

        If a message other than Add Order gives a known locate a new symbol, the locate has passed
        to another stock, and the old stock is forgotten.
        """
        symbol = getattr(message, "stock", None)
        stock = message.stock_locate or symbol
        if not symbol:
            return stock
        known_symbol = self._symbols.setdefault(stock, symbol)
        if known_symbol != symbol and message.type != "A":
            self._symbols[stock] = symbol
            self._quotes.forget_stock(message.stock_locate)
            self._reported_crossed_books.discard(stock)
            self._forget_status(stock)
        return stock

    def check(self, message: itch.FeedMessage) -> Iterator[Violation]:
        """Apply one decoded message, and yield the violations that it reveals."""
        previous_time = self._quotes.time
        is_start_of_day = isinstance(message, itch.SystemEvent) and message.event_code == "O"
        if is_start_of_day or message.timestamp < previous_time - STEP_BACK_MAX:  # Another day
            self._forget_all_stocks()
            self._symbols.clear()
        if (self._must_uncross or self._must_reopen) and message.timestamp > previous_time:
            yield from self._stocks_left_halted(message.timestamp - 1)
            yield from self._books_left_crossed(message.timestamp - 1)

        self._now = message.timestamp
        stock = self._identify_stock(message)
        self._quotes.apply(message)
        status = self._statuses.get(stock)
        if status is None:
            status = self._statuses[stock] = StockStatus()

        # These types change no status, and can break a rule only by crossing the book (see below).
        always_allowed = ORDER_TYPES if status.is_halted else ORDER_AND_TRADE_TYPES
        if type(message) not in always_allowed:
            for rule, text in self._update_status_and_check(message, status):
                yield Violation(self._now, self._symbol_of(stock), rule, text)

        # A stock whose cross (the auction) runs while it is halted must start trading soon.
        if status.trading_state == "T":
            self._must_reopen.pop(stock, None)
        elif status.trading_state and _is_reopening_cross(message):
            self._must_reopen.set(stock, self._now + TOLERANCE)

        # A trading stock's book may be locked or crossed only for an instant, or just on reopening.
        locate = message.stock_locate
        is_crossed = status.trading_state == "T" and self._quotes.is_locked_or_crossed(locate)
        if locate:
            symbol = self._symbols.get(stock)
            self._quotes.note_stock(
                locate, symbol, is_halted=status.is_halted, is_watched=is_crossed
            )
        if not is_crossed:
            self._must_uncross.pop(stock, None)
            self._reported_crossed_books.discard(stock)
        elif stock not in self._reported_crossed_books and stock not in self._must_uncross:
            grace = TOLERANCE if isinstance(message, itch.TradingAction) else 0
            self._must_uncross.set(stock, self._now + grace)

    def _stocks_left_halted(self, time: Time) -> Iterator[Violation]:
        """Yield a violation, once, for each stock whose cross should have reopened it by `time`."""
        for stock, due in self._must_reopen.pop_due(time):
            text = "it crossed while halted, and did not reopen"
            yield Violation(due - TOLERANCE, self._symbol_of(stock), "4120(b)", text)

    def _books_left_crossed(self, time: Time) -> Iterator[Violation]:
        """Yield a violation, once, for each locked or crossed book due to clear by `time`."""
        for stock, due in self._must_uncross.pop_due(time):
            self._reported_crossed_books.add(stock)  # Not to be reported again until it has cleared
            assert isinstance(stock, int)  # Only a stock with a locate has a book.
            bid, offer = self._quotes.best(stock)
            quote = f"bid {dollars(bid or 0)}, offer {dollars(offer or 0)}"
            text = f"the book is left locked or crossed while trading: {quote}"
            yield Violation(due, self._symbol_of(stock), "4757", text)

    def _update_status_and_check(
        self, message: itch.FeedMessage, status: StockStatus
    ) -> Iterator[Breach]:
        """Update the stock's status from the message, and yield each rule that it breaks."""
        if isinstance(message, itch.Noii):  # By far the commonest, so it comes first.
            yield from self._check_noii_interval(status, message.cross_type)
            if message.cross_type in "OC":
                yield from self._check_noii_prices(message, status)
            return
        if isinstance(message, itch.CrossTrade) and message.cross_type in "OC":
            yield from self._check_noii_lasted_until_cross(status, message.cross_type)
        match message:
            case itch.TradingAction():
                yield from self._check_trading_action(message, status)
            case itch.OperationalHalt(market_code="Q"):
                status.has_operational_halt = message.action == "H"
            case itch.AuctionCollar():
                yield from self._check_collars(message, status)
            case itch.OrderExecutedWithPrice(printable="N"):
                pass  # A fill in a cross, which may come while the stock is still halted
            case itch.OrderExecuted() | itch.Trade() | itch.CrossTrade(cross_type="O"):
                if status.is_halted and message.shares:
                    yield "4120(b)", f"{message.shares:,} shares traded while it was halted"
            case itch.CrossTrade() if message.shares and status.collars:
                lower, upper = status.collars.lower_collar, status.collars.upper_collar
                if not lower <= message.price <= upper:
                    limits = f"{dollars(lower)} to {dollars(upper)}"
                    text = f"it crossed at {dollars(message.price)}, outside {limits}"
                    yield status.halt_rule, text

    def _check_noii_lasted_until_cross(
        self, status: StockStatus, cross_type: str
    ) -> Iterator[Breach]:
        """Stop timing an opening or closing cross's NOIIs. Yield a breach if they ended early."""
        if cross_type not in status.noii_timing:
            return
        last_time, interval = status.noii_timing.pop(cross_type)
        silence = self._now - last_time
        if silence > 2 * interval + CROSS_LAG:
            yield NOII_RULES[cross_type], f"no NOII for the {silence // SECOND} s before its cross"

    def _check_noii_prices(self, noii: itch.Noii, status: StockStatus) -> Iterator[Breach]:
        """Yield the breaches in the prices of an opening or closing NOII."""
        if self._now // MINUTE in EARLY_NOII_MINUTES:
            yield from self._check_early_noii(noii, status)
        elif noii.cross_type == "C" and _is_in_closing_window(self._now):
            # A stock that is stopped has other thresholds, and one price for near and reference.
            if status.trading_state:
                is_trading = status.trading_state == "T"
            else:
                is_trading = noii.near_price != noii.reference_price
            bid, offer = self._quotes.best(noii.stock_locate) if is_trading else (None, None)
            if breach := closing_noii_breach(noii, bid, offer):
                yield breach

    def _check_early_noii(self, noii: itch.Noii, status: StockStatus) -> Iterator[Breach]:
        """Yield a breach for each early indicator that has a near or far price.

        Older feeds sent full NOIIs at these hours, but more often than every 10 seconds. So it
        takes two NOIIs to tell, and the first of a window is judged when the second comes.
        """
        previous = status.early_noii
        status.early_noii = noii
        if previous is None or not 9 * SECOND < self._now - previous.timestamp < 11 * SECOND:
            return
        _, interval = status.noii_timing[noii.cross_type]
        if interval != 10 * SECOND:
            return
        previous_was_first = any(
            0 <= previous.timestamp - window.start < 5 * SECOND for window in EARLY_NOII_WINDOWS
        )
        if previous_was_first and (breach := early_noii_breach(previous)):
            yield breach
        if breach := early_noii_breach(noii):
            yield breach

    def _check_trading_action(
        self, action: itch.TradingAction, status: StockStatus
    ) -> Iterator[Breach]:
        """Record the new trading state. Yield a breach if a reopening was early or lacked NOIIs."""
        is_resuming = action.trading_state == "T"
        collars = status.collars
        if is_resuming and collars and not status.has_closing_collars:
            # From the second extension on, a stock may reopen at any moment.
            if collars.extension < 2 and not _is_just_after_close(self._now):
                yield from self._check_period_has_run(status, collars, "it reopened")
            if "H" in status.noii_timing:
                yield from self._check_noii_interval(status, "H")
        is_same_pause = (
            status.halt_kind == "pause" and action.trading_state == "Q" and action.reason == "T7"
        )
        if not is_same_pause:
            status.halt_kind = None if is_resuming else halt_kind_for(action.reason)
            status.collars = None
            status.has_closing_collars = False
        status.trading_state = action.trading_state
        status.noii_timing.pop("H", None)

    def _check_collars(self, collars: itch.AuctionCollar, status: StockStatus) -> Iterator[Breach]:
        """Record new collars. Yield a breach if their number, timing or prices are wrong."""
        previous = status.collars
        status.collars = collars
        if previous:
            may_be_repeat = previous.extension == collars.extension
        else:
            may_be_repeat = status.trading_state is None
        status.has_closing_collars = may_be_repeat and _is_in_closing_window(self._now)
        if status.has_closing_collars:  # No rule's text fixes the thresholds of the close.
            status.noii_timing.pop("H", None)
            return

        if collars.extension == 0:
            previous = None
            status.noii_timing["H"] = self._now, SECOND
        elif previous is None:  # The capture lacks the collars that these were widened from.
            return
        elif collars.extension != previous.extension + 1:
            text = f"extension {collars.extension} follows extension {previous.extension}"
            yield status.halt_rule, text
            return
        else:
            yield from self._check_period_has_run(status, previous, "it was extended")

        # If the kind of halt is unknown, the collars pass when they are right for any kind.
        possible_kinds = [status.halt_kind] if status.halt_kind else list(COLLAR_RULES)
        problems = [collar_problem(collars, previous, kind) for kind in possible_kinds]
        if all(problems):
            yield status.halt_rule, str(problems[0])

    def _check_period_has_run(
        self, status: StockStatus, collars: itch.AuctionCollar, what_happened: str
    ) -> Iterator[Breach]:
        """Yield a breach if the quoting period that began with `collars` is ending too soon.

        Ending late proves nothing, since the exchange may hold a reopening.
        """
        minutes = 15 if status.halt_kind == "breaker" and collars.extension == 0 else 5
        elapsed = self._now - collars.timestamp
        if elapsed < minutes * MINUTE - TOLERANCE:
            text = f"{what_happened} {elapsed // SECOND} s into a period of {minutes} minutes"
            yield status.halt_rule, text

    def _check_noii_interval(self, status: StockStatus, cross_type: str) -> Iterator[Breach]:
        """Yield a breach if a NOII has been missed, and start timing the next one from now.

        The interval is 10, 5 or 1 s by era and hour, and never grows, so we learn it from the feed.
        """
        last_time, interval = status.noii_timing.get(cross_type, (None, 10 * SECOND))
        if last_time is not None:
            gap = self._now - last_time
            if gap >= 2 * interval:
                text = f"no NOII for {gap / SECOND:g} s; one is due every {interval // SECOND} s"
                yield NOII_RULES.get(cross_type, "4753"), text
            for usual in NOII_INTERVALS:
                if usual < interval and abs(usual - gap) < SECOND // 2:
                    interval = usual
        status.noii_timing[cross_type] = self._now, interval


def _has_unknown_code(message: itch.FeedMessage) -> bool:
    """Whether the message's side, state or cross type is a letter that KNOWN_CODES lacks."""
    if type(message) not in KNOWN_CODES:
        return False
    field_name, known_letters = KNOWN_CODES[type(message)]
    return getattr(message, field_name) not in known_letters


def _is_reopening_cross(message: itch.FeedMessage) -> bool:
    """Whether this is a cross that ends a halt: any but the Opening Cross, if it trades."""
    return isinstance(message, itch.CrossTrade) and message.shares > 0 and message.cross_type != "O"


def _is_in_closing_window(time: Time) -> bool:
    return time // MINUTE in CLOSING_MINUTES


def _is_just_after_close(time: Time) -> bool:
    """Whether the time is in the minute after the close, when the Closing Cross ends pauses."""
    return any(0 <= time - window.stop < MINUTE for window in CLOSING_WINDOWS)
