"""The forms in which `decode` prints."""

import csv
import json
import re
from collections import Counter
from typing import Any, TextIO

from ...engine.errors import InvalidError
from ...gateway.translation.describe import describe, describe_bytes, printable, time_of_day, values
from ...protocol import itch
from ...protocol.captures import Notice
from ...protocol.errors import DecodeError
from ...protocol.message import Message, fields
from .selection import Decoded

LISTED_MAX = 200
# What a spreadsheet would run, or turn into a number, a date or a truth value
NOT_TEXT = re.compile(
    r"\s*[-=+@].*|true|false|\s*[\d$(.][\d\s.,:/%)e+-]+"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d+",
    re.IGNORECASE | re.DOTALL,
)


class Printer:
    def __init__(self, out: TextIO) -> None:
        self.out = out

    def show(self, each: Decoded) -> None:
        raise NotImplementedError

    def note(self, notice: Notice) -> None:
        """It has gone to standard error already."""

    def finish(self, file_format: str) -> None:
        pass


def line(each: Decoded) -> str:
    batch, flow = each.batch, each.batch.flow
    who = printable(flow.username) or (f":{flow.client[1]}" if flow.transport == "tcp" else "")
    way = ">" if batch.inbound else "<"
    number = "" if each.sequence is None else f"#{each.sequence}"
    if isinstance(each.message, Message):
        text = describe(each.message)
    else:
        text = describe_bytes(batch.protocol, batch.inbound, each.data)
    time = "" if each.time is None else time_of_day(each.time)
    return f"{time:<18} {batch.protocol:<6} {who and f'{who:<6} {way} '}{number:<6} {text}"


class Lines(Printer):
    def show(self, each: Decoded) -> None:
        self.out.write(line(each) + "\n")


class JsonLines(Printer):
    def show(self, each: Decoded) -> None:
        batch, message = each.batch, each.message
        if batch.protocol == "soup":
            return
        row: dict[str, Any] = {
            "protocol": batch.protocol,
            "direction": "in" if batch.inbound else "out",
            "type": each.data[:1].decode("latin-1"),
            "name": None if isinstance(message, DecodeError) else type(message).__name__,
            "time": None if each.time is None else time_of_day(each.time),
            "captured_ns": batch.time,
            "session": batch.flow.session or None,
            "username": batch.flow.username or None,
            "sequence": each.sequence,
            "hex": each.data.hex(),
            "fields": {} if isinstance(message, DecodeError) else values(message),
        }
        error = {"error": str(message)} if isinstance(message, DecodeError) else {}
        self.out.write(json.dumps(row | error) + "\n")


class Csv(Printer):
    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._writer = csv.writer(out, lineterminator="\n")
        self._first: tuple[str, type] | None = None

    def show(self, each: Decoded) -> None:
        message, kind = each.message, (each.batch.protocol, type(each.message))
        assert isinstance(message, Message)
        if self._first is None:
            self._first = kind
            self._writer.writerow(["time", "sequence", *message.__struct_fields__])
        if kind != self._first:
            names = " or ".join(f"{p}:{k.__name__}" for p, k in (self._first, kind))
            raise InvalidError(f"a CSV holds one type of message: give --type {names}")
        found = values(message)
        cells = [
            found[name] if unit else _cell(found[name]) for name, _, unit in fields(type(message))
        ]
        self._writer.writerow(
            ["" if each.time is None else time_of_day(each.time), each.sequence, *cells]
        )


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = " ".join(f"{name}={each}" for name, each in value.items())
    if isinstance(value, str):
        return "'" * bool(NOT_TEXT.fullmatch(value)) + printable(value)
    return value


class Summary(Printer):
    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._counts: Counter[tuple[str, str, str]] = Counter()
        self._times: tuple[int, int] | None = None
        self._lists: dict[str, list[str]] = {"Gaps": [], "Halts": []}
        self._totals: Counter[str] = Counter()
        self._stopped: set[str] = set()

    def show(self, each: Decoded) -> None:
        message, time = each.message, each.time
        name = "(malformed)" if isinstance(message, DecodeError) else type(message).__name__
        self._counts[each.batch.protocol, printable(each.data[:1].decode("latin-1")), name] += 1
        if time is not None and (hasattr(message, "timestamp") or not self._times):
            first, last = self._times or (time, time)
            self._times = min(first, time), max(last, time)
        if isinstance(message, itch.TradingAction):
            if message.trading_state != "T" or message.stock in self._stopped:
                self._list("Halts", f"{time_of_day(message.timestamp)} {describe(message)}")
            (self._stopped.discard if message.trading_state == "T" else self._stopped.add)(
                message.stock
            )
        elif isinstance(message, itch.MwcbStatus | itch.OperationalHalt):
            self._list("Halts", f"{time_of_day(message.timestamp)} {describe(message)}")

    def note(self, notice: Notice) -> None:
        if notice.kind == "gap":
            self._list("Gaps", notice.text)

    def _list(self, title: str, text: str) -> None:
        self._totals[title] += 1
        self._lists[title] += [text] * (self._totals[title] <= LISTED_MAX)

    def finish(self, file_format: str) -> None:
        total = sum(count for key, count in self._counts.items() if key[0] != "soup")
        span = ", from {} to {}".format(*map(time_of_day, self._times)) if self._times else ""
        lines = [f"{file_format}: {total:,} messages{span}", ""]
        lines += [
            f"  {protocol:<7}{letter:<2} {name:<28}{count:>12,}"
            for (protocol, letter, name), count in sorted(self._counts.items())
        ]
        for title, listed in self._lists.items():
            more = self._totals[title] - len(listed)
            lines += ["", f"{title}: {self._totals[title] or 'none'}", *(f"  {x}" for x in listed)]
            lines += [f"  and {more:,} more"] * bool(more)
        self.out.write("\n".join(lines) + "\n")
