"""Describes which part of a capture an audit has covered, and what it could not."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ...gateway.translation.describe import time_of_day
from ...protocol.captures import Batch, CaptureFlow, CaptureLedger, CaptureNotice
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import DUPLICATES
from ...protocol.captures.records import TIMESTAMP

FLOWS_LISTED_MAX = 5
LOSS_DESCRIPTIONS = {  # By the kind of notice
    "gap": "gaps, after each of which the books and halts are unknown",
    "cut": "places where a file or a connection is cut off",
    "skipped": "stretches of a connection that are in no whole packet",
}


class FeedCoverage:
    """The sessions, times and losses of a feed, noted as the feed passes through `track`."""

    def __init__(self) -> None:
        self._flow_names: list[str] = []
        self._first_sequence: int | None = None
        self._first_message: bytes | None = None
        self._last_batch: Batch | None = None
        self._notice_counts: Counter[str] = Counter()  # By kind

    def track(self, feed: Iterable[Item]) -> Iterator[Item]:
        """Yield the feed's items unchanged, and record what `description` and `left_out` report."""
        for item in feed:
            if isinstance(item, CaptureNotice):
                self._notice_counts[item.kind] += 1
            else:
                if self._last_batch is None:
                    self._first_sequence = item.sequence
                    self._first_message = item.messages[0]
                if self._last_batch is None or item.flow != self._last_batch.flow:
                    self._add_flow(item.flow)
                self._last_batch = item
            yield item

    def _add_flow(self, flow: CaptureFlow) -> None:
        """Remember a flow's name. One name past FLOWS_LISTED_MAX is kept, to show the overflow."""
        if len(self._flow_names) <= FLOWS_LISTED_MAX and str(flow) not in self._flow_names:
            self._flow_names.append(str(flow))

    @property
    def is_one_session_from_start(self) -> bool:
        """Whether the feed was a single session, and began with its first message."""
        return self._first_sequence == 1 and not self._notice_counts["restart"]

    def description(self) -> str:
        """Return a phrase that names the feed's sessions, and its first and last times."""
        assert self._first_message is not None and self._last_batch is not None
        names = self._flow_names[:FLOWS_LISTED_MAX]
        if len(self._flow_names) > FLOWS_LISTED_MAX:
            names.append("others")
        start = _time_to_the_second(self._first_message)
        end = _time_to_the_second(self._last_batch.messages[-1])
        text = f"{', then '.join(names)}, from {start} to {end}"
        if self._first_sequence and self._first_sequence > 1:
            text += f", beginning at message {self._first_sequence:,}"
        return text

    def left_out(self, ledger: CaptureLedger) -> list[str]:
        """Return a line for each kind of thing that was lost or skipped, apart from duplicates."""
        losses = [
            f"{LOSS_DESCRIPTIONS[kind]}: {count:,}"
            for kind, count in self._notice_counts.items()
            if kind in LOSS_DESCRIPTIONS
        ]
        return losses + [notice.text for notice in ledger.notices(DUPLICATES)]


def _time_to_the_second(message: bytes) -> str:
    """Return an ITCH message's timestamp as HH:MM:SS."""
    return time_of_day(int.from_bytes(message[TIMESTAMP]))[:8]
