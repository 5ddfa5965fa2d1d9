"""A capture's messages as the engine takes them, and the symbols that a market lists for it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from ...engine.errors import InvalidError
from ...engine.listing import SYMBOLS_MAX, Listing
from ...engine.times import LAST_INSTANT, MINUTE
from ...protocol import itch
from ...protocol.captures import Notice
from ...protocol.captures.symbols import SymbolFilter
from ...protocol.errors import DecodeError
from ..config.scenario import Scenario
from .files import CaptureFile

DIRECTORY_MESSAGES_MAX = 1_000_000


def messages_of(scenario: Scenario, *, is_quiet: bool = False) -> Iterator[Any]:
    """Those of its first day. What is left out goes to the log."""
    capture, dropped, latest = CaptureFile.of(scenario), Counter[str](), 0
    wanted = SymbolFilter(scenario.capture_symbols, keeps_market_wide=False)
    if capture.size is None:
        raise InvalidError(f"{capture.name} is read twice, so it must be a plain file")
    is_over = False
    for batch in capture.feed() if is_quiet else capture.logged_feed():
        if isinstance(batch, Notice):
            is_over = batch.kind == "restart"
        else:
            for data in wanted.keep(batch.messages) if scenario.capture_symbols else batch.messages:
                try:
                    message = itch.decode(data)
                except DecodeError:
                    dropped["malformed messages"] += 1
                    continue
                if not isinstance(message, itch.Header):
                    dropped["messages of unknown type"] += 1
                elif message.timestamp > LAST_INSTANT:
                    dropped["messages stamped after midnight"] += 1
                elif is_over := message.type in "SR" and message.timestamp < latest - MINUTE:
                    break
                else:
                    latest = message.timestamp
                    yield message
        if is_over:
            break
    if not is_quiet:
        losses = [f"{reason}: {count:,}" for reason, count in dropped.items()] + wanted.losses()
        for text in losses + ["the rest, which is another day or session"] * is_over:
            capture.warn(f"skipped {text}")
    if wanted.has_seen_none:
        raise InvalidError(f"{capture.name}: {wanted.absence}")
    if wanted.unseen and is_quiet:  # The search at start-up says so, and the playback need not.
        capture.warn(f"{wanted.absence}; the market starts with the other symbols")


def listing_of(message: Any) -> Listing:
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
    """Keep a letter even if we do not know it. Padding of any kind means "not available"."""
    return letter if letter.isascii() and letter.isalnum() else " "


def _as_in_0_2(listing: Listing) -> Listing:
    """Blank the letters that releases 0.1 and 0.2 did not know, as they did."""
    if listing.market_category not in "QGSNAPMZV":
        listing = replace(listing, market_category=" ")
    if listing.financial_status not in "NDEQSGHJKC":
        listing = replace(listing, financial_status=" ")
    return listing


def with_directory(scenario: Scenario, *, keeps_start: bool, as_in_0_2: bool = False) -> Scenario:
    """Lists the chosen symbols, or else those up to the first order, where the market starts."""
    listings = {listing.symbol: listing for listing in scenario.symbols}
    unseen, first, has_order = set(scenario.capture_symbols), None, False
    for count, message in enumerate(messages_of(scenario, is_quiet=True), 1):
        if hasattr(message, "stock") and len(listings) < SYMBOLS_MAX:
            listing = listing_of(message)
            listings.setdefault(message.stock, _as_in_0_2(listing) if as_in_0_2 else listing)
            unseen.discard(message.stock)
        if not has_order:
            first = message
            has_order = isinstance(message, itch.AddOrder) or count >= DIRECTORY_MESSAGES_MAX
        if has_order and not unseen:
            break
    if first is None:
        raise InvalidError(f"{scenario.capture}: no message is of the chosen symbols")
    start = (
        scenario.start if keeps_start else max(first.timestamp, scenario.rule_table().system_open)
    )
    return replace(scenario, symbols=tuple(listings.values()), start=start)
