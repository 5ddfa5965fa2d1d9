"""Follows a feed, and reports what it proves to be against a rule."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...engine.prices import dollars
from ...engine.times import MINUTE, SECOND, Time, at
from ...gateway.translation.describe import printable
from ...protocol import itch
from ...protocol.captures import Notice
from ...protocol.captures.feed import is_continuous
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import UNKNOWN, Account
from ...protocol.errors import DecodeError
from .collar_checks import RULES, Stop, fault_in, stop_for
from .deadlines import Deadlines
from .noii_checks import fault_in_closing, fault_in_early
from .quotes import STEP_BACK_MAX, Quotes

SLACK = SECOND  # For a real feed's timers, and for the fills that trail a reopening
CROSS_LAG = 5 * SECOND  # Stocks cross one after another.
CLOSINGS = range(at(15, 50), at(16)), range(at(12, 50), at(13))
EARLY = (
    range(at(9, 25), at(9, 28)),
    *(range(each.start, each.start + 5 * MINUTE) for each in CLOSINGS),
)
NOII_RULES = {"H": "4753(b)(1)", "O": "4752(d)(1)", "C": "4754(b)(1)", "A": "4755"}
ORDERS = {itch.MESSAGES[letter] for letter in "AFDXU"}
ORDERS_AND_TRADES = ORDERS | {itch.MESSAGES[letter] for letter in "ECP"}
# By message type: the field that our verdict depends on, and the letters that we know for it
CODES_JUDGED = {
    "A": ("side", "BS"),
    "F": ("side", "BS"),
    "H": ("trading_state", "HPQT"),
    "h": ("action", "HT"),
    "I": ("cross_type", "OCHA"),
    "Q": ("cross_type", "OCHAI"),
}
UNKNOWN_CODE = "messages with a side, state or cross type that is unknown here"


class Violation(NamedTuple):
    time: Time
    symbol: str
    rule: str
    text: str


@dataclass
class Watch:
    state: str | None = None  # Unknown until a trading action
    stop: Stop | None = None
    is_stopped_here: bool = False
    collars: itch.AuctionCollar | None = None
    is_closing: bool = False
    early: itch.Noii | None = None  # The latest in an early indicator's hours
    noii: dict[str, tuple[Time, Time]] = field(default_factory=dict)  # The last, and the interval

    @property
    def is_halted(self) -> bool:
        return self.state not in (None, "T") or self.is_stopped_here


class Auditor:
    """A stock is known by its locate, or in a feed that has none by its symbol."""

    def __init__(self, account: Account | None = None) -> None:
        self._quotes, self._account = Quotes(), account or Account("messages")
        self._symbols: dict[object, str] = {}
        self._watches: dict[object, Watch] = {}
        self._crossed = Deadlines()  # By when each crossed book must have cleared
        self._reported: set[object] = set()  # Books that are still crossed
        self._unreopened = Deadlines()  # By when each stock that crossed must be trading
        self._now = 0
        self.checked = 0

    def audit(self, feed: Iterable[Item]) -> Iterator[Violation | Notice]:
        for item in feed:
            if isinstance(item, Notice):
                yield item
                if item.kind in ("gap", "restart"):
                    self.forget()
                continue
            if not is_continuous(item):
                self.forget()
            self.checked += len(item.messages)
            messages = iter(item.messages)
            while (data := self._next_to_look_at(messages)) is not None:
                yield from self._look_at(data)
        yield from self.overdue()

    def left_out(self) -> list[str]:
        about = "messages about orders that it has not seen added, and so are in no book"
        return [f"{about}: {self._quotes.strays:,}"] * bool(self._quotes.strays)

    def _next_to_look_at(self, messages: Iterator[bytes]) -> bytes | None:
        if self._crossed or self._unreopened:  # Any message's time may show that one is overdue.
            return next(messages, None)
        data = self._quotes.run(messages, self._reported)
        self._now = self._quotes.time
        return data

    def _look_at(self, data: bytes) -> Iterable[Violation]:
        try:
            message = itch.decode(data)
        except DecodeError:
            message = None
        if isinstance(message, itch.Header) and not (
            message.type in CODES_JUDGED and _has_unknown_code(message)
        ):
            return self.check(message)
        self.checked -= 1
        if isinstance(message, itch.Header):
            self._account.set_aside(UNKNOWN_CODE, 1, type(message).__name__)
            if not isinstance(message, itch.AddOrder | itch.Noii):  # Its state is now unknown.
                stock = self._stock_of(message)
                for each in (self._watches, self._crossed, self._unreopened):
                    each.pop(stock, None)
        elif message and message.type.isalpha():
            self._account.set_aside(UNKNOWN, 1, printable(message.type))
        else:
            self._account.set_aside("malformed messages", 1, printable(data[:1].decode("latin-1")))
            self.forget()
        return ()

    def forget(self) -> None:
        """Messages are missing, and any of them may have changed anything."""
        self._quotes.forget()
        for each in (self._watches, self._crossed, self._reported, self._unreopened):
            each.clear()

    def _symbol(self, stock: object) -> str:
        return self._symbols.get(stock, f"locate {stock}")

    def _stock_of(self, message: itch.Header) -> object:
        symbol = getattr(message, "stock", None)
        stock = message.stock_locate or symbol
        known = symbol and self._symbols.setdefault(stock, symbol)
        if symbol and known != symbol and message.type != "A":  # The locate has changed hands.
            self._symbols[stock] = symbol
            self._quotes.forget_stock(stock)
            self._reported.discard(stock)
            for each in (self._watches, self._crossed, self._unreopened):
                each.pop(stock, None)
        return stock

    def check(self, message: itch.Header) -> Iterator[Violation]:
        is_opening = isinstance(message, itch.SystemEvent) and message.event_code == "O"
        if is_opening or message.timestamp < self._now - STEP_BACK_MAX:  # Another day
            self.forget()
            self._symbols.clear()
        if (self._crossed or self._unreopened) and message.timestamp > self._now:
            yield from self.overdue(message.timestamp - 1)
        self._now, stock = message.timestamp, self._stock_of(message)
        self._quotes.apply(message)
        watch = self._watches.get(stock) or self._watches.setdefault(stock, Watch())
        is_harmless = type(message) in (ORDERS if watch.is_halted else ORDERS_AND_TRADES)
        for rule, text in () if is_harmless else self._faults(message, watch):
            yield Violation(self._now, self._symbol(stock), rule, text)
        if watch.state == "T":
            self._unreopened.pop(stock, None)
        elif watch.state and _is_reopening(message):
            self._unreopened.set(stock, self._now + SLACK)
        if watch.state != "T" or not self._quotes.is_crossed(stock):
            self._crossed.pop(stock, None)
            self._reported.discard(stock)
        elif stock not in self._reported and stock not in self._crossed:
            self._crossed.set(stock, self._now + SLACK * (message.type == "H"))

    def overdue(self, time: Time | None = None) -> Iterator[Violation]:
        if time is not None:
            for stock, due in self._unreopened.pop_due(time):
                text = "it crossed while halted, and did not reopen"
                yield Violation(due - SLACK, self._symbol(stock), "4120(b)", text)
        for stock, due in self._crossed.pop_due(self._now if time is None else time):
            self._reported.add(stock)  # Once is enough.
            bid, offer = self._quotes.best(stock)
            quote = f"bid {dollars(bid or 0)}, offer {dollars(offer or 0)}"
            text = f"the book is left locked or crossed while trading: {quote}"
            yield Violation(due, self._symbol(stock), "4757", text)

    def _faults(self, m: itch.Header, watch: Watch) -> Iterator[tuple[str, str]]:
        if isinstance(m, itch.CrossTrade) and m.cross_type in "OC" and m.cross_type in watch.noii:
            last, interval = watch.noii.pop(m.cross_type)
            if (gap := self._now - last) > 2 * interval + CROSS_LAG:
                yield (
                    NOII_RULES[m.cross_type],
                    f"no NOII for the {gap // SECOND} s before its cross",
                )
        match m:
            case itch.TradingAction():
                yield from self._state_changed(m, watch)
            case itch.OperationalHalt(market_code="Q"):
                watch.is_stopped_here = m.action == "H"
            case itch.AuctionCollar():
                yield from self._collars(m, watch)
            case itch.Noii():
                yield from self._cadence(watch, m.cross_type)
                if m.cross_type in "OC":
                    yield from filter(None, self._prices(m, watch))
            case itch.OrderExecutedWithPrice(printable="N"):
                pass
            case itch.OrderExecuted() | itch.Trade() | itch.CrossTrade(cross_type="O"):
                if watch.is_halted and m.shares:
                    yield "4120(b)", f"{m.shares:,} shares traded while it was halted"
            case itch.CrossTrade() if m.shares and (collars := watch.collars):
                if not collars.lower_collar <= m.price <= collars.upper_collar:
                    ends = f"{dollars(collars.lower_collar)} to {dollars(collars.upper_collar)}"
                    yield _rule(watch), f"it crossed at {dollars(m.price)}, outside {ends}"

    def _prices(self, m: itch.Noii, watch: Watch) -> Iterator[tuple[str, str] | None]:
        if any(self._now in each for each in EARLY):
            # Older feeds sent full NOIIs then, but more often, so it takes a second one to tell.
            before, watch.early = watch.early, m
            is_early = before and 9 * SECOND < self._now - before.timestamp < 11 * SECOND
            if before and is_early and watch.noii[m.cross_type][1] == 10 * SECOND:
                is_first = any(before.timestamp - each.start in range(5 * SECOND) for each in EARLY)
                yield from map(fault_in_early, [before] * is_first + [m])
        elif m.cross_type == "C" and any(self._now in each for each in CLOSINGS):
            # A stock that is stopped has other thresholds, and one price for near and reference.
            is_trading = watch.state == "T" or (
                not watch.state and m.near_price != m.reference_price
            )
            yield fault_in_closing(m, *self._quotes.best(m.stock_locate if is_trading else None))

    def _state_changed(self, m: itch.TradingAction, watch: Watch) -> Iterator[tuple[str, str]]:
        collars = watch.collars
        if m.trading_state == "T" and collars and not watch.is_closing:
            if collars.extension < 2 and not _is_at_close(self._now):
                yield from self._too_soon(watch, collars, "it reopened")
            if "H" in watch.noii:
                yield from self._cadence(watch, "H")
        if not (m.trading_state == "Q" and watch.stop == "pause" and m.reason == "T7"):
            watch.stop = None if m.trading_state == "T" else stop_for(m.reason)
            watch.collars, watch.is_closing = None, False
        watch.state = m.trading_state
        watch.noii.pop("H", None)

    def _collars(self, m: itch.AuctionCollar, watch: Watch) -> Iterator[tuple[str, str]]:
        before, watch.collars = watch.collars, m
        is_late = any(self._now in each for each in CLOSINGS)
        is_repeat = before.extension == m.extension if before else watch.state is None
        watch.is_closing = is_late and is_repeat
        if watch.is_closing:  # These are the thresholds of the close, which no rule's text fixes.
            watch.noii.pop("H", None)
            return
        if m.extension == 0:
            before = None
            watch.noii["H"] = self._now, SECOND
        elif before is None:
            return
        elif m.extension != before.extension + 1:
            yield _rule(watch), f"extension {m.extension} follows extension {before.extension}"
            return
        else:
            yield from self._too_soon(watch, before, "it was extended")
        faults = [fault_in(m, before, stop) for stop in ([watch.stop] if watch.stop else RULES)]
        if all(faults):
            yield _rule(watch), str(faults[0])

    def _too_soon(
        self, watch: Watch, collars: itch.AuctionCollar, what: str
    ) -> Iterator[tuple[str, str]]:
        """Lateness proves nothing: the exchange may hold a reopening."""
        minutes = 15 if watch.stop == "breaker" and collars.extension == 0 else 5
        if (elapsed := self._now - collars.timestamp) < minutes * MINUTE - SLACK:
            yield _rule(watch), f"{what} {elapsed // SECOND} s into a period of {minutes} minutes"

    def _cadence(self, watch: Watch, cross_type: str) -> Iterator[tuple[str, str]]:
        """The interval is 10, 5 or 1 s by era and hour, and never grows, so we learn it."""
        last, interval = watch.noii.get(cross_type, (None, 10 * SECOND))
        if last is not None:
            gap = self._now - last
            if gap >= 2 * interval:
                text = f"no NOII for {gap / SECOND:g} s; one is due every {interval // SECOND} s"
                yield NOII_RULES.get(cross_type, "4753"), text
            seen = min((SECOND, 5 * SECOND, 10 * SECOND), key=lambda each: abs(each - gap))
            interval = min(interval, seen) if abs(seen - gap) < SECOND // 2 else interval
        watch.noii[cross_type] = self._now, interval


def _has_unknown_code(message: itch.Header) -> bool:
    name, known = CODES_JUDGED[message.type]
    return getattr(message, name) not in known


def _is_reopening(message: itch.Header) -> bool:
    return isinstance(message, itch.CrossTrade) and message.shares > 0 and message.cross_type != "O"


def _is_at_close(time: Time) -> bool:
    return any(0 <= time - each.stop < MINUTE for each in CLOSINGS)


def _rule(watch: Watch) -> str:
    return RULES[watch.stop] if watch.stop else "4120(b)(4)"
