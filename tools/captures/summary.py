"""`decode --summary`: counts, flows, gaps and halts."""

from collections import Counter
from typing import TextIO

from ...gateway.translation.describe import describe, printable, time_of_day
from ...protocol import itch
from ...protocol.captures import Batch, CaptureReader, Flow, Notice
from ...protocol.captures.history import TIMESTAMP
from ...protocol.captures.ledger import Account
from ...protocol.captures.records import Records, itch_lengths
from ...protocol.captures.symbols import of_types
from ...protocol.errors import DecodeError
from .formats import Printer
from .selection import Decoded, Picked

LISTED_MAX = 200
HALT_TYPES = b"HWh"


class Summary(Printer):
    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._counts: Counter[tuple[str, str, str]] = Counter()
        self._spans: dict[object, tuple[int, int]] = {}  # The first and last times in each flow
        self._flows: Counter[tuple[str, Flow]] = Counter()
        self._lists: dict[str, list[str]] = {"Gaps": [], "Halts": []}
        self._totals: Counter[str] = Counter()
        self._stopped: set[str] = set()

    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        messages, before = batch.messages, self.count
        if picked is None and isinstance(messages, Records):
            letters = messages.letters()
            for letter in set(letters):
                kind = itch.MESSAGES[chr(letter)]
                self._counts["itch50", chr(letter), kind.__name__] += letters.count(letter)
            if any(letter in letters for letter in HALT_TYPES):
                for _, data in of_types(messages, HALT_TYPES):
                    self._watch(itch.decode(data))
            for data in (messages[0], messages.data[-itch_lengths()[letters[-1:]] :]):
                self._extend(_whole(batch.flow), int.from_bytes(data[TIMESTAMP]))
            self.count += len(messages)
        else:
            super().take(batch, picked, account)
        if self.count > before and batch.flow.transport != "file":
            self._flows[batch.protocol, _whole(batch.flow)] += self.count - before

    def show(self, each: Decoded) -> None:
        message, time = each.message, each.time
        name = "(malformed)" if isinstance(message, DecodeError) else type(message).__name__
        self._counts[each.batch.protocol, printable(each.data[:1].decode("latin-1")), name] += 1
        if time is not None:
            self._extend(_whole(each.batch.flow) if hasattr(message, "timestamp") else None, time)
        self._watch(message)

    def _extend(self, flow: Flow | None, time: int) -> None:
        self._spans[flow] = self._spans.get(flow, (time,))[0], time

    def _watch(self, message: object) -> None:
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

    def finish(self, reader: CaptureReader) -> None:
        # The capture's clock serves only if no message has a time of its own.
        spans = [v for k, v in self._spans.items() if k] or list(self._spans.values())
        times = [time for span in spans for time in span]
        span = f", from {time_of_day(min(times))} to {time_of_day(max(times))}" if times else ""
        lines = [f"{reader.format}: {self.count:,} messages{span}", ""]
        lines += [
            f"  {protocol:<7}{letter:<2} {name:<28}{count:>12,}"
            for (protocol, letter, name), count in sorted(self._counts.items())
        ]
        if frames := reader.ledger.frames.found:
            lines += ["", f"Frames: {frames:,}, of which {reader.ledger.frames.used:,} were used"]
            flows = self._flows.most_common(LISTED_MAX)
            lines += [
                f"  {count:,} {protocol} messages in {flow}" for (protocol, flow), count in flows
            ]
        for title, listed in self._lists.items():
            more = self._totals[title] - len(listed)
            total = self._totals[title] or "none"
            unit = " (each change of state counts)" * (title == "Halts" and len(listed) > 1)
            if title == "Gaps" and not (listed or reader.ledger.frames.found):
                unit = " seen, but a BinaryFILE has no sequence numbers that could show one"
            lines += ["", f"{title}: {total}{unit}", *(f"  {x}" for x in listed)]
            lines += [f"  and {more:,} more"] * bool(more)
        self.out.write("\n".join(lines) + "\n")


def _whole(flow: Flow) -> Flow:
    """All the connections to one session count as one."""
    return Flow("tcp", flow.server, session=flow.session) if flow.transport == "tcp" else flow
