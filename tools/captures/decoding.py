"""Runs `decode`: from a capture, through the filters, to a printer."""

import sys
from collections.abc import Iterator

from ...gateway.captures.files import CaptureFile, tell
from ...protocol.captures import Batch, Notice
from ...protocol.captures.feed import NoFeedError, single_feed
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import ELSEWHERE, NOT_CHOSEN
from ...protocol.captures.records import Records
from .binaryfile_export import BinaryFile
from .formats import Printer
from .own_copy import without_needless_copy
from .pcap_export import Pcap
from .selection import Filters, Selection
from .shared_types import SharedTypes
from .summary import Summary

BOTH_COPIES = (
    "a pipe is read only once, so the recording's own copy of the feed is shown as well as the "
    "clients'; name the file to leave that copy out"
)


def warn(capture: CaptureFile, text: str) -> None:
    sys.stdout.flush()
    print(f"{capture.name}: {text}", file=sys.stderr)


def run_decode(capture: CaptureFile, filters: Filters, printer: Printer) -> None:
    is_export = isinstance(printer, BinaryFile | Pcap)
    wanted = Selection(filters, keeps_unknown=is_export)
    shared = SharedTypes(capture, filters.types) if filters.types and not is_export else None

    feed_copies: set[bool] = set()  # In a pipe: True for a recording's own, False for a client's

    def take(batch: Batch) -> None:
        account = capture.ledger.messages
        is_whole = wanted.takes_all and isinstance(batch.messages, Records)
        picked = None if is_whole else wanted.pick(batch, account)
        if shared and picked is not None:
            picked = shared.narrow(batch, picked)
        printer.take(batch, picked, account)

    def feed_alone() -> Iterator[Item]:
        """Each ITCH message once. The rest is taken as it passes."""

        def itch_in(items: Iterator[Item]) -> Iterator[Item]:
            for item in items:
                if isinstance(item, Batch) and item.protocol.startswith("ouch"):
                    take(item)
                else:
                    yield item

        items = itch_in(capture.items())
        try:
            yield from single_feed(items, capture.ledger)
        except NoFeedError:
            return

    for item in feed_alone() if isinstance(printer, BinaryFile) else without_needless_copy(capture):
        if isinstance(item, Notice):
            if item.kind != "closed" and not (isinstance(printer, Summary) and item.kind == "gap"):
                warn(capture, tell(item))
            if item.kind == "restart" and item.flow:
                wanted.restart(item.flow)
            printer.note(item)
        elif item.flow.is_own_copy and item.protocol != "itch50":  # --protocol named another.
            capture.ledger.messages.set_aside(NOT_CHOSEN, len(item.messages))
        elif item.protocol != "http":
            if capture.size is None and item.protocol == "itch50":
                feed_copies.add(item.flow.is_own_copy)
            take(item)
            if capture.size is None:
                sys.stdout.flush()
    if shared:
        for batch, picked in shared.release():
            printer.take(batch, picked, capture.ledger.messages)
        if text := shared.notice():
            warn(capture, text)
    if len(feed_copies) > 1:
        warn(capture, BOTH_COPIES)
    printer.finish(capture.reader)
    capture.ledger.check(printer.count)
    notices = capture.ledger.notices(*[ELSEWHERE] * (not isinstance(printer, Summary)))
    for text in [*map(tell, notices), *(f"skipped {x}" for x in wanted.losses())]:
        warn(capture, text)
