"""Runs `decode`: takes a capture's messages through the filters to a printer."""

import sys
from collections.abc import Iterator
from contextlib import suppress

from ...gateway.captures.files import CaptureFile, describe_notice
from ...protocol.captures import Batch, CaptureNotice
from ...protocol.captures.feed import NoFeedError, single_feed
from ...protocol.captures.items import CONTROL_API, Item
from ...protocol.captures.ledger import ELSEWHERE, NOT_CHOSEN
from ...protocol.captures.records import PackedMessages
from .ambiguous_types import AmbiguousTypes
from .batch_kinds import is_feed, is_order_entry
from .binaryfile_export import BinaryFileWriter
from .formats import Printer
from .pcap_export import PcapWriter
from .redundant_feed import items_without_redundant_feed
from .selection import Filters, MessagePicker
from .summary import SummaryPrinter

BOTH_COPIES = (
    "a pipe is read only once, so the recording's own copy of the feed is shown as well as the "
    "clients'; name the file to leave that copy out"
)


def warn(capture: CaptureFile, text: str) -> None:
    """Print a remark about the capture on standard error, after all the output so far."""
    sys.stdout.flush()
    print(f"{capture.name}: {text}", file=sys.stderr)


def run_decode(capture: CaptureFile, filters: Filters, printer: Printer) -> None:
    """Give the printer each message that passes the filters, and warn of whatever is skipped."""
    DecodeRun(capture, filters, printer).run()


class DecodeRun:
    """One pass of `decode` over a capture."""

    def __init__(self, capture: CaptureFile, filters: Filters, printer: Printer) -> None:
        self._capture = capture
        self._printer = printer
        is_export = isinstance(printer, BinaryFileWriter | PcapWriter)
        self._picker = MessagePicker(filters, keeps_unknown=is_export)
        self._ambiguous_types: AmbiguousTypes | None = None
        if filters.types and not is_export:
            self._ambiguous_types = AmbiguousTypes(capture, filters.types)
        # Input from a pipe cannot be read twice, so both copies of the feed may have to be shown.
        self._has_read_own_copy_from_pipe = False
        self._has_read_clients_copy_from_pipe = False

    def run(self) -> None:
        """Read the capture to its end, finish the output, and say what was skipped."""
        if isinstance(self._printer, BinaryFileWriter):
            items = self._single_feed()
        else:
            items = items_without_redundant_feed(self._capture)
        for item in items:
            if isinstance(item, CaptureNotice):
                self._handle_notice(item)
            else:
                self._handle_batch(item)
        self._print_messages_held_for_ambiguous_type()
        if self._has_read_own_copy_from_pipe and self._has_read_clients_copy_from_pipe:
            warn(self._capture, BOTH_COPIES)
        self._printer.finish(self._capture.reader)
        self._capture.ledger.check(self._printer.count)
        self._warn_of_skipped()

    def _single_feed(self) -> Iterator[Item]:
        """Yield each message of the feed once, though several lines or connections carry it.

        Order messages are not yielded, but go to the printer as they are read.
        """
        items = self._capture.items()  # This begins a new ledger, so it must come first.
        with suppress(NoFeedError):
            yield from single_feed(
                self._print_orders_and_yield_the_rest(items), self._capture.ledger
            )

    def _print_orders_and_yield_the_rest(self, items: Iterator[Item]) -> Iterator[Item]:
        """Give order messages straight to the printer, since `single_feed` would drop them."""
        for item in items:
            if isinstance(item, Batch) and is_order_entry(item):
                self._filter_and_print(item)
            else:
                yield item

    def _handle_notice(self, notice: CaptureNotice) -> None:
        """Warn of a gap, a restart or the like, and tell the filters and the printer of it."""
        is_listed_in_summary = notice.kind == "gap" and isinstance(self._printer, SummaryPrinter)
        if notice.kind != "closed" and not is_listed_in_summary:
            warn(self._capture, describe_notice(notice))
        if notice.kind == "restart" and notice.flow:
            self._picker.restart(notice.flow)
        self._printer.handle_notice(notice)

    def _handle_batch(self, batch: Batch) -> None:
        """Print what passes the filters, unless the batch is of a kind that is never shown."""
        if batch.flow.is_own_copy and not is_feed(batch):  # --protocol named another protocol.
            self._capture.ledger.messages.leave_out_used(NOT_CHOSEN, len(batch.messages))
            return
        if batch.protocol == CONTROL_API:
            return
        self._filter_and_print(batch)
        if self._capture.size is None:  # A pipe, which may be a live capture
            sys.stdout.flush()
            if batch.flow.is_own_copy:
                self._has_read_own_copy_from_pipe = True
            elif is_feed(batch):
                self._has_read_clients_copy_from_pipe = True

    def _filter_and_print(self, batch: Batch) -> None:
        """Print the batch's messages that pass the filters, and count the others as left out."""
        tally = self._capture.ledger.messages
        picked = None  # Stands for the whole batch, which then need not be split into messages
        if not (self._picker.takes_all and isinstance(batch.messages, PackedMessages)):
            picked = self._picker.pick(batch, tally)
            if self._ambiguous_types:
                picked = self._ambiguous_types.narrow(batch, picked)
        self._printer.write_batch(batch, picked, tally)

    def _print_messages_held_for_ambiguous_type(self) -> None:
        """Print the feed messages that were held until the end showed what --type meant.

        A letter such as E names both an OUCH and an ITCH message. Also warn of any ITCH messages
        that were dropped because OUCH's were meant.
        """
        if not self._ambiguous_types:
            return
        for batch, picked in self._ambiguous_types.release():
            self._printer.write_batch(batch, picked, self._capture.ledger.messages)
        if text := self._ambiguous_types.warning():
            warn(self._capture, text)

    def _warn_of_skipped(self) -> None:
        """Say what the reader and the filters skipped. Only a summary mentions other ports."""
        if isinstance(self._printer, SummaryPrinter):
            notices = self._capture.ledger.notices()
        else:
            notices = self._capture.ledger.notices(ELSEWHERE)
        for notice in notices:
            warn(self._capture, describe_notice(notice))
        for loss in self._picker.losses():
            warn(self._capture, f"skipped {loss}")
