"""The forms in which `decode` prints."""

import csv
import re
from functools import lru_cache
from typing import TextIO

from construct import FormatField

from ...engine.errors import InvalidError
from ...gateway.translation.describe import describe, describe_bytes, printable, time_of_day, values
from ...protocol.captures import Batch, CaptureReader, Flow, Notice
from ...protocol.captures.ledger import Account
from ...protocol.errors import DecodeError
from ...protocol.message import Message, fields
from .selection import Decoded, Picked, decoded

# What a spreadsheet would run, or turn into a number, a date or a truth value
NOT_TEXT = re.compile(
    r"\s*[-=+@].*|true|false|\s*[\d$(.][\d\s.,:/%)e+-]+"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d+",
    re.IGNORECASE | re.DOTALL,
)


class Printer:
    """It counts the messages that it deals with, for the ledger."""

    def __init__(self, out: TextIO) -> None:
        self.out, self.count = out, 0

    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        """With no `picked`, all of it."""
        for each in decoded(batch, picked):
            if refusal := self.show(each):
                account.set_aside(refusal)
            else:
                self.count += batch.protocol != "soup"

    def show(self, each: Decoded) -> str | None:
        """Returns why not, if it cannot."""
        raise NotImplementedError

    def note(self, notice: Notice) -> None:
        """It has gone to standard error already."""

    def finish(self, reader: CaptureReader) -> None:
        pass


def session_of(flow: Flow) -> str:
    """A MoldUDP64 feed is told from an earlier one of its name."""
    return flow.session + f" ({flow.number})" * (flow.transport == "udp" and flow.number > 1)


def line(each: Decoded) -> str:
    batch, flow = each.batch, each.batch.flow
    who = printable(flow.username) or (f":{flow.client[1]}" if flow.transport == "tcp" else "")
    who = who or f"({flow.number})" * (flow.number > 1)
    way = ">" if batch.inbound else "<"
    sequence, when = each.sequence, each.time
    number = "" if sequence is None else f"#{sequence}"
    if isinstance(each.message, Message):
        text = describe(each.message)
    else:
        text = describe_bytes(batch.protocol, batch.inbound, each.data)
    time = "" if when is None else time_of_day(when)
    return f"{time:<18} {batch.protocol:<6} {who and f'{who:<6} {way} '}{number:<6} {text}"


class Lines(Printer):
    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        lines = [line(each) + "\n" for each in decoded(batch, picked)]
        self.count += len(lines) * (batch.protocol != "soup")
        if lines:
            self.out.write("".join(lines))


class Csv(Printer):
    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._writer = csv.writer(out, lineterminator="\n")
        self._first: tuple[str, type] | None = None
        self._texts: list[str] = []  # The fields that may need guarding

    def show(self, each: Decoded) -> str | None:
        message, kind = each.message, (each.batch.protocol, type(each.message))
        if isinstance(message, DecodeError):
            return "malformed messages, which make no row (they are shown without --csv)"
        if self._first is None:
            self._first = kind
            self._texts = [
                name
                for name, field, unit in fields(type(message))
                if not (unit or isinstance(field, FormatField))
            ]
            self._writer.writerow(["time", "sequence", *message.__struct_fields__])
        if kind != self._first:
            names = " or ".join(f"{p}:{k.__name__}" for p, k in (self._first, kind))
            raise InvalidError(f"a CSV holds one type of message: give --type {names}")
        found, time = values(message), each.time
        for name in self._texts:
            found[name] = _cell(found[name])
        self._writer.writerow(
            ["" if time is None else time_of_day(time), each.sequence, *found.values()]
        )
        return None


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = " ".join(f"{name}={each}" for name, each in value.items())
    return _as_text(value) if isinstance(value, str) else value


@lru_cache(1 << 15)
def _as_text(text: str) -> str:
    return "'" * bool(NOT_TEXT.fullmatch(text)) + printable(text)
