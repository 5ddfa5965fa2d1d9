"""Reads the messages of a scenario's capture, and the symbols that the market lists for it."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...engine.errors import InvalidError
from ...engine.listing import SYMBOLS_MAX, Listing
from ...engine.times import LAST_INSTANT, MINUTE, Time
from ...protocol import itch
from ...protocol.captures import Batch, CaptureNotice
from ...protocol.captures.items import Item
from ...protocol.captures.symbols import SymbolFilter
from ...protocol.errors import DecodeError
from ..config.scenario import Scenario
from .files import CaptureFile

DIRECTORY_MESSAGES_MAX = 1_000_000  # The search for the first order stops after this many.
BATCHES_AHEAD_MAX = 32
DAY_OPENING_TYPES = "SR"  # ITCH's System Event and Stock Directory


def messages_of(scenario: Scenario, *, is_quiet: bool = False) -> Iterator[Any]:
    """Yield the decoded ITCH messages of the capture's first day, for the chosen symbols.

    What is left out goes to the log, unless the read `is_quiet`, as the search at start-up is. A
    quiet read warns only of chosen symbols that never appeared. If none of them appeared, either
    kind of read raises `InvalidError` at its end.
    """
    capture = CaptureFile.of(scenario)
    if capture.size is None:
        raise InvalidError(f"{capture.name} is read twice, so it must be a plain file")
    symbol_filter = SymbolFilter(scenario.capture_symbols, keeps_market_wide=False)
    dropped = Counter[str]()
    latest_time = 0
    is_day_over = False
    batches = capture.feed() if is_quiet else capture.logged_feed()
    if scenario.capture_symbols:
        batches = _keep_chosen_symbols(batches, symbol_filter)
    if scenario.capture_symbols and not is_quiet:
        # Before the start there is no client to keep waiting.
        batches = _read_ahead(
            batches, is_allowed=lambda: latest_time < scenario.start and not symbol_filter.unseen
        )
    for batch in batches:
        if isinstance(batch, CaptureNotice):
            is_day_over = batch.kind == "restart"
        else:
            for data in batch.messages:
                try:
                    message = itch.decode(data)
                except DecodeError:
                    dropped["malformed messages"] += 1
                    continue
                if not isinstance(message, itch.FeedMessage):
                    dropped["messages of unknown type"] += 1
                elif message.timestamp > LAST_INSTANT:
                    dropped["messages stamped after midnight"] += 1
                elif message.timestamp < latest_time - MINUTE and message.type in DAY_OPENING_TYPES:
                    is_day_over = True  # Time has gone back, so another day has begun.
                    break
                else:
                    latest_time = message.timestamp
                    yield message
        if is_day_over:
            break
    if not is_quiet:
        _log_skipped(capture, dropped, symbol_filter, is_day_over)
    if symbol_filter.has_seen_none:
        raise InvalidError(f"{capture.name}: {symbol_filter.unseen_message}")
    if symbol_filter.unseen and is_quiet:  # The search at start-up says so, and playback need not.
        capture.warn(f"{symbol_filter.unseen_message}; the market starts with the other symbols")


def _keep_chosen_symbols(items: Iterator[Item], symbol_filter: SymbolFilter) -> Iterator[Item]:
    for item in items:
        if isinstance(item, CaptureNotice):
            yield item
        else:
            yield Batch(item.protocol, item.inbound, symbol_filter.keep(item.messages), item.flow)


def _read_ahead(items: Iterator[Item], is_allowed: Callable[[], bool]) -> Iterator[Item]:
    """Yield the items, but read several at a time for as long as `is_allowed` returns true.

    Scanning the file and running the engine push each other out of the processor's caches, so both
    are quicker in long stretches.
    """
    ahead = []
    try:
        for item in items:
            ahead.append(item)
            if len(ahead) >= BATCHES_AHEAD_MAX or not is_allowed():
                yield from ahead
                ahead = []
    except InvalidError:  # What came before the error is still played.
        yield from ahead
        raise
    yield from ahead


def _log_skipped(
    capture: CaptureFile, dropped: Counter[str], symbol_filter: SymbolFilter, has_more_days: bool
) -> None:
    skipped = [f"{reason}: {count:,}" for reason, count in dropped.items()]
    skipped += symbol_filter.losses()
    if has_more_days:
        skipped.append("the rest, which is another day or session")
    for text in skipped:
        capture.warn(f"skipped {text}")


def listing_of(message: Any) -> Listing:
    """Return the listing that a Stock Directory gives, or a plain one for any other message."""
    if not isinstance(message, itch.StockDirectory):
        return Listing(symbol=message.stock)
    return Listing(
        symbol=message.stock,
        market_category=_code(message.market_category),
        financial_status=_code(message.financial_status),
        round_lot=message.round_lot_size or 100,
        etp=message.etp_flag == "Y",
        test_issue=message.authenticity == "T",
    )


def _code(letter: str) -> Any:
    """Return a code letter, even one that we do not know, or a space for any kind of padding."""
    return letter if letter.isascii() and letter.isalnum() else " "


class CaptureDirectory(NamedTuple):
    """What the start of a capture tells a market that is to trade inside it."""

    listings: list[Listing]  # Of the symbols that the scenario does not list itself
    first_order_time: Time  # Or that of the last message read, if no order was found


def read_directory(scenario: Scenario) -> CaptureDirectory:
    """Read a scenario's capture up to its first order, and on until each chosen symbol is seen."""
    symbols = {listing.symbol for listing in scenario.symbols}
    unseen = set(scenario.capture_symbols)
    listings = []
    start_time = None
    has_start = False
    for count, message in enumerate(messages_of(scenario, is_quiet=True), 1):
        if hasattr(message, "stock") and len(symbols) < SYMBOLS_MAX:
            if message.stock not in symbols:
                symbols.add(message.stock)
                listings.append(listing_of(message))
            unseen.discard(message.stock)
        if not has_start:
            start_time = message.timestamp
            has_start = isinstance(message, itch.AddOrder) or count >= DIRECTORY_MESSAGES_MAX
        if has_start and not unseen:
            break
    if start_time is None:
        raise InvalidError(f"{scenario.capture}: no message is of the chosen symbols")
    return CaptureDirectory(listings, start_time)
