"""The base of `decode`'s output formats, and two of them: lines of text, and CSV."""

import csv
from collections.abc import Iterable
from typing import TextIO

from construct import FormatField

from ...engine.errors import InvalidError
from ...gateway.translation.describe import describe, describe_bytes, printable, time_of_day, values
from ...protocol.captures import Batch, CaptureFlow, CaptureNotice, CaptureReader
from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.captures.ledger import Tally
from ...protocol.captures.records import PackedMessages
from ...protocol.errors import DecodeError
from ...protocol.message import Message, fields
from .csv_cells import text_cell
from .feed_text import DESCRIBERS, decode_feed, row_formatter
from .selection import CapturedMessage, Picked, decoded


class Printer:
    """The base of every output format. A subclass overrides `write_batch` or `write_message`.

    `count` is the number of messages written, not counting session packets. The capture's ledger
    checks that number at the end, so each message that is not written needs a reason in `tally`.
    """

    def __init__(self, out: TextIO) -> None:
        self.out = out
        self.count = 0

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        """Write the picked messages of a batch, or all its messages if `picked` is None."""
        for captured in decoded(batch, picked):
            if refusal := self.write_message(captured):
                tally.leave_out_used(refusal)
            elif batch.protocol != SOUP_PACKETS:
                self.count += 1

    def write_message(self, captured: CapturedMessage) -> str | None:
        """Write one message and return None, or return the reason why it cannot be written."""
        raise NotImplementedError

    def handle_notice(self, notice: CaptureNotice) -> None:
        """Act on a gap, a closed connection or the like. The caller warns the user of it."""

    def finish(self, reader: CaptureReader) -> None:
        """Write whatever has had to wait for the end of the capture."""


def session_label(flow: CaptureFlow) -> str:
    """Return the session's name, with a number if an earlier MoldUDP64 feed had that name too."""
    if flow.transport == "udp" and flow.number > 1:
        return f"{flow.session} ({flow.number})"
    return flow.session


def _origin_columns(batch: Batch) -> str:
    """Return the part of a line that gives the protocol and any client, with a space at the end."""
    flow = batch.flow
    if flow.username:
        client = printable(flow.username)
    elif flow.transport == "tcp":
        client = f":{flow.client[1]}"  # Its port
    elif flow.number > 1:
        client = f"({flow.number})"  # A later feed with the same session name
    else:
        client = ""
    if client:
        arrow = ">" if batch.inbound else "<"
        client = f"{client:<6} {arrow} "
    return f"{batch.protocol:<6} {client}"


def format_line(captured: CapturedMessage) -> str:
    """Return one message as a line: its time, protocol, client, sequence number and fields."""
    batch = captured.batch
    if isinstance(captured.message, Message):
        text = describe(captured.message)
    else:
        text = describe_bytes(batch.protocol, batch.inbound, captured.data)
    sequence = captured.sequence
    number = "" if sequence is None else f"#{sequence}"
    time = captured.time
    clock = "" if time is None else time_of_day(time)
    return f"{clock:<18} {_origin_columns(batch)}{number:<6} {text}"


def _indexed_if_packed(batch: Batch, picked: Picked | None) -> Iterable[tuple[int, bytes]] | None:
    """Return the picked messages with their indexes, if the batch suits the quick formatters.

    It does if it is all well-formed ITCH, with sequence numbers.
    """
    if not isinstance(batch.messages, PackedMessages) or batch.sequence is None:
        return None
    return enumerate(batch.messages) if picked is None else picked


def _feed_lines(batch: Batch, messages: Iterable[tuple[int, bytes]]) -> list[str]:
    """Return what `format_line` would for each well-formed ITCH message, with a newline."""
    origin = _origin_columns(batch)
    first_number = batch.numbers.start
    lines = []
    for index, data in messages:
        message = decode_feed(data)
        clock = time_of_day(message.timestamp)
        text = DESCRIBERS[type(message)](message)
        lines.append(f"{clock} {origin}#{first_number + index:<5} {text}\n")
    return lines


class LinePrinter(Printer):
    """Prints each message and session packet as a line of text. This is the default format."""

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        if pairs := _indexed_if_packed(batch, picked):
            lines = _feed_lines(batch, pairs)
        else:
            lines = [format_line(captured) + "\n" for captured in decoded(batch, picked)]
        if batch.protocol != SOUP_PACKETS:
            self.count += len(lines)
        if lines:
            self.out.write("".join(lines))


class CsvPrinter(Printer):
    """Prints messages of one type as a table. The first message decides the columns."""

    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._writer = csv.writer(out, lineterminator="\n")
        self._row_type: tuple[str, type] | None = None  # The protocol and the message class
        self._text_fields: list[str] = []  # Those that a spreadsheet might misread

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        """Write a row for each message. Once the table is known to be of ITCH, do so in bulk."""
        pairs = _indexed_if_packed(batch, picked)
        if not (pairs and self._row_type and self._row_type[0] == batch.protocol):
            super().write_batch(batch, picked, tally)
            return
        _, kind = self._row_type
        cells_of = row_formatter(kind)
        first_number = batch.numbers.start
        rows = []
        try:
            for index, data in pairs:
                message = decode_feed(data)
                if (batch.protocol, type(message)) != self._row_type:
                    raise self._second_type_error((batch.protocol, type(message)))
                clock = time_of_day(message.timestamp)
                rows.append(f"{clock},{first_number + index},{cells_of(message)}\n")
        finally:
            self.out.write("".join(rows))
            self.count += len(rows)

    def write_message(self, captured: CapturedMessage) -> str | None:
        """Write a row, or return why not. Raise InvalidError at a second type of message."""
        message = captured.message
        if isinstance(message, DecodeError):
            return "malformed messages, which make no row (they are shown without --csv)"
        row_type = captured.batch.protocol, type(message)
        if self._row_type is None:
            self._row_type = row_type
            self._write_headings(type(message))
        if row_type != self._row_type:
            raise self._second_type_error(row_type)
        cells = values(message)
        for name in self._text_fields:
            cells[name] = text_cell(cells[name])
        time = captured.time
        clock = "" if time is None else time_of_day(time)
        self._writer.writerow([clock, captured.sequence, *cells.values()])
        return None

    def _second_type_error(self, second_type: tuple[str, type]) -> InvalidError:
        assert self._row_type
        choices = " or ".join(
            f"{protocol}:{kind.__name__}" for protocol, kind in (self._row_type, second_type)
        )
        return InvalidError(f"a CSV holds one type of message: give --type {choices}")

    def _write_headings(self, kind: type[Message]) -> None:
        """Write the first row, and note which of the columns hold text."""
        self._text_fields = [
            name
            for name, field, unit in fields(kind)
            if not (unit or isinstance(field, FormatField))
        ]
        self._writer.writerow(["time", "sequence", *kind.__struct_fields__])
