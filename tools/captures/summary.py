"""`decode --summary`: counts a capture's messages by type and flow, and lists gaps and halts."""

from collections import Counter
from typing import TextIO

from ...gateway.translation.describe import describe, printable, time_of_day
from ...protocol import itch
from ...protocol.captures import Batch, CaptureFlow, CaptureNotice, CaptureReader
from ...protocol.captures.ledger import Tally
from ...protocol.captures.records import TIMESTAMP, PackedMessages
from ...protocol.captures.symbols import of_types
from ...protocol.errors import DecodeError
from ...protocol.protocols import ITCH50
from .formats import Printer
from .selection import CapturedMessage, Picked

LISTED_MAX = 200
HALT_TYPES = b"HWh"  # Trading Action, MWCB Status and Operational Halt
# The key under which each type of ITCH is counted, by its letter's byte
RAW_ITCH_KEYS = {
    ord(letter): (ITCH50.name, letter, kind.__name__) for letter, kind in itch.MESSAGES.items()
}


class CappedList:
    """A titled list that counts all its entries, but keeps only the first LISTED_MAX."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._entries: list[str] = []
        self.total = 0

    def add(self, entry: str) -> None:
        self.total += 1
        if self.total <= LISTED_MAX:
            self._entries.append(entry)

    def lines(self, remark: str) -> list[str]:
        """Return the list as a paragraph, with `remark` after the total in its heading."""
        lines = ["", f"{self._title}: {self.total or 'none'}{remark}"]
        lines += [f"  {entry}" for entry in self._entries]
        if self.total > LISTED_MAX:
            lines.append(f"  and {self.total - LISTED_MAX:,} more")
        return lines


class SummaryPrinter(Printer):
    """Counts the messages as they pass, and prints a summary at the end of the capture."""

    def __init__(self, out: TextIO) -> None:
        super().__init__(out)
        self._type_counts: Counter[tuple[str, str, str]] = Counter()  # By protocol, letter and name
        self._flow_counts: Counter[tuple[str, CaptureFlow]] = Counter()  # By protocol and flow
        # Each flow's first and last timestamps. Under None are the capture's own clock's times.
        self._time_spans: dict[CaptureFlow | None, tuple[int, int]] = {}
        self._gaps = CappedList("Gaps")
        self._halts = CappedList("Halts")
        self._halted_symbols: set[str] = set()

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        """Count the picked messages. Nothing is printed until `finish`."""
        count_before = self.count
        if picked is None and isinstance(batch.messages, PackedMessages):
            self._count_raw_itch(batch.messages, batch.flow)
        else:
            super().write_batch(batch, picked, tally)
        if self.count > count_before and batch.flow.transport != "file":
            self._flow_counts[batch.protocol, _session_flow(batch.flow)] += (
                self.count - count_before
            )

    def _count_raw_itch(self, messages: PackedMessages, flow: CaptureFlow) -> None:
        """Count a whole batch of ITCH messages by their type letters, and decode only its halts."""
        type_counts = messages.type_counts()
        for letter, count in type_counts:
            self._type_counts[RAW_ITCH_KEYS[letter]] += count
        if any(letter in HALT_TYPES for letter, _ in type_counts):
            for _, data in of_types(messages, HALT_TYPES):
                self._list_if_halt(itch.decode(data))
        for data in (messages[0], messages[-1]):
            self._extend_span(_session_flow(flow), int.from_bytes(data[TIMESTAMP]))
        self.count += len(messages)

    def write_message(self, captured: CapturedMessage) -> None:
        """Count one decoded message, and note its time and any halt that it announces."""
        message = captured.message
        name = "(malformed)" if isinstance(message, DecodeError) else type(message).__name__
        letter = printable(captured.data[:1].decode("latin-1"))
        self._type_counts[captured.batch.protocol, letter, name] += 1
        time = captured.time
        if time is not None:
            # None is the key for times that come from the capture's clock.
            flow = _session_flow(captured.batch.flow) if hasattr(message, "timestamp") else None
            self._extend_span(flow, time)
        self._list_if_halt(message)

    def _extend_span(self, flow: CaptureFlow | None, time: int) -> None:
        """Record `time` as the flow's last, and as its first too if it has none."""
        first, _ = self._time_spans.get(flow, (time, time))
        self._time_spans[flow] = first, time

    def _list_if_halt(self, message: object) -> None:
        """List a message that stops trading or resumes it, and track which stocks are halted.

        Each day begins with a Trading Action for every stock, so "trading" is listed only for a
        stock that was halted.
        """
        if isinstance(message, itch.TradingAction):
            if message.trading_state != "T":
                self._halted_symbols.add(message.stock)
            elif message.stock in self._halted_symbols:
                self._halted_symbols.remove(message.stock)
            else:
                return
        elif not isinstance(message, itch.MwcbStatus | itch.OperationalHalt):
            return
        self._halts.add(f"{time_of_day(message.timestamp)} {describe(message)}")

    def handle_notice(self, notice: CaptureNotice) -> None:
        if notice.kind == "gap":
            self._gaps.add(notice.text)

    def finish(self, reader: CaptureReader) -> None:
        """Print the summary."""
        lines = [f"{reader.format}: {self.count:,} messages{self._describe_span()}", ""]
        for (protocol, letter, name), count in sorted(self._type_counts.items()):
            lines.append(f"  {protocol:<7}{letter:<2} {name:<28}{count:>12,}")

        frames = reader.ledger.frames
        if frames.found:
            lines += ["", f"Frames: {frames.found:,}, of which {frames.used:,} were used"]
            for (protocol, flow), count in self._flow_counts.most_common(LISTED_MAX):
                lines.append(f"  {count:,} {protocol} messages in {flow}")

        gaps_remark = ""
        if not (self._gaps.total or frames.found):
            gaps_remark = " seen, but a BinaryFILE has no sequence numbers that could show one"
        lines += self._gaps.lines(gaps_remark)
        halts_remark = " (each change of state counts)" if self._halts.total > 1 else ""
        lines += self._halts.lines(halts_remark)
        self.out.write("\n".join(lines) + "\n")

    def _describe_span(self) -> str:
        """Return ", from ... to ..." with the earliest and latest times, or "" if there is none."""
        spans = [span for flow, span in self._time_spans.items() if flow is not None]
        if not spans:  # The capture's clock serves only if no message has a time of its own.
            spans = list(self._time_spans.values())
        times = [time for span in spans for time in span]
        if not times:
            return ""
        return f", from {time_of_day(min(times))} to {time_of_day(max(times))}"


def _session_flow(flow: CaptureFlow) -> CaptureFlow:
    """Return the flow to count under. All the connections to one session count as one."""
    return (
        CaptureFlow("tcp", flow.server, session=flow.session) if flow.transport == "tcp" else flow
    )
