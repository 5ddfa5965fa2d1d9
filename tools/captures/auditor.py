"""Follows a feed, and reports what it proves to be against a rule."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...engine.prices import dollars
from ...engine.times import MINUTE, NEVER, SECOND, Time, at
from ...protocol import itch
from ...protocol.captures import Notice
from ...protocol.captures.feed import is_continuous
from ...protocol.captures.items import Item
from ...protocol.errors import DecodeError
from ..client.feed_book import FeedBooks
from .collar_checks import RULES, Stop, fault_in, stop_for
from .noii_checks import fault_in_closing, fault_in_early

SLACK = SECOND  # For a real feed's timers, and for the fills that trail a reopening
CROSS_LAG = 5 * SECOND  # Stocks cross one after another.
CLOSINGS = range(at(15, 50), at(16)), range(at(12, 50), at(13))
EARLY = (
    range(at(9, 25), at(9, 28)),
    *(range(each.start, each.start + 5 * MINUTE) for each in CLOSINGS),
)
NOII_RULES = {"H": "4753(b)(1)", "O": "4752(d)(1)", "C": "4754(b)(1)", "A": "4755"}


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


class Auditor:
    def __init__(self) -> None:
        self.books = FeedBooks(follows_breaks=False)
        self._watches: dict[int, Watch] = {}
        self._crossed: dict[int, Time] = {}  # By when each crossed book must have cleared
        self._unreopened: dict[int, Time] = {}  # By when each stock that crossed must be trading
        self._now = 0
        self.checked = 0

    def audit(self, feed: Iterable[Item]) -> Iterator[Violation | Notice]:
        for item in feed:
            if isinstance(item, Notice):
                yield item
                if item.kind == "gap":
                    self.forget()
                continue
            if not is_continuous(item):
                self.forget()
            for data in item.messages:
                try:
                    message = itch.decode(data)
                except DecodeError as error:
                    self.forget()
                    yield Notice("skipped", f"a malformed message: {error}")
                    continue
                if isinstance(message, itch.Header):
                    self.checked += 1
                    yield from self.check(message)
        yield from self.overdue()

    def forget(self) -> None:
        """Messages are missing, and any of them may have changed anything."""
        self.books.forget()
        self._watches.clear()
        self._crossed.clear()
        self._unreopened.clear()

    def check(self, message: itch.Header) -> Iterator[Violation]:
        locate = message.stock_locate
        if (self._crossed or self._unreopened) and message.timestamp > self._now:
            yield from self.overdue(message.timestamp - 1)
        self._now = message.timestamp
        self.books.apply(message)
        watch = self._watches.get(locate) or self._watches.setdefault(locate, Watch())
        for rule, text in self._faults(message, watch):
            yield Violation(self._now, self.books.symbol(locate), rule, text)
        if watch.state == "T":
            self._unreopened.pop(locate, None)
        elif watch.state and _is_reopening(message):
            self._unreopened[locate] = self._now + SLACK
        if watch.state != "T" or not self.books[locate].is_crossed:
            self._crossed.pop(locate, None)
        else:
            self._crossed.setdefault(locate, self._now + SLACK * (message.type == "H"))

    def overdue(self, time: Time | None = None) -> Iterator[Violation]:
        for locate, due in list(self._unreopened.items()):
            if time is not None and due <= time:
                del self._unreopened[locate]
                text = "it crossed while halted, and did not reopen"
                yield Violation(due - SLACK, self.books.symbol(locate), "4120(b)", text)
        for locate, due in list(self._crossed.items()):
            if due <= (self._now if time is None else time):
                self._crossed[locate] = NEVER  # Once is enough.
                book = self.books[locate]
                quote = f"bid {dollars(book.bid or 0)}, offer {dollars(book.ask or 0)}"
                text = f"the book is left locked or crossed while trading: {quote}"
                yield Violation(due, self.books.symbol(locate), "4757", text)

    def _faults(self, m: itch.Header, watch: Watch) -> Iterator[tuple[str, str]]:
        is_halted = watch.state not in (None, "T") or watch.is_stopped_here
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
                if is_halted and m.shares:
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
            book = self.books[m.stock_locate]
            # A stock that is stopped has other thresholds, and one price for near and reference.
            is_trading = watch.state == "T" or (
                not watch.state and m.near_price != m.reference_price
            )
            yield fault_in_closing(m, *((book.bid, book.ask) if is_trading else (None, None)))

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


def _is_reopening(message: itch.Header) -> bool:
    return isinstance(message, itch.CrossTrade) and message.shares > 0 and message.cross_type != "O"


def _is_at_close(time: Time) -> bool:
    return any(0 <= time - each.stop < MINUTE for each in CLOSINGS)


def _rule(watch: Watch) -> str:
    return RULES[watch.stop] if watch.stop else "4120(b)(4)"
