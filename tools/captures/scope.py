"""Which part of a capture a verdict is on."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ...gateway.translation.describe import time_of_day
from ...protocol.captures import Flow, Ledger, Notice
from ...protocol.captures.history import TIMESTAMP
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import DUPLICATES

FLOWS_LISTED_MAX = 5
LOSSES = {
    "gap": "gaps, after each of which the books and halts are unknown",
    "cut": "places where a file or a connection is cut off",
    "skipped": "stretches of a connection that are in no whole packet",
}


class Scope:
    def __init__(self) -> None:
        self._flows: dict[str, None] = {}
        self._latest: Flow | None = None
        self._first: tuple[int | None, bytes] | None = None
        self._last: Item | None = None
        self._losses: Counter[str] = Counter()

    def watching(self, feed: Iterable[Item]) -> Iterator[Item]:
        for item in feed:
            if isinstance(item, Notice):
                self._losses[item.kind] += 1
            else:
                if item.flow != self._latest and len(self._flows) <= FLOWS_LISTED_MAX:
                    self._flows[str(item.flow)] = None
                self._first = self._first or (item.sequence, item.messages[0])
                self._latest, self._last = item.flow, item
            yield item

    @property
    def is_whole(self) -> bool:
        """One session, from its first message."""
        return bool(self._first and self._first[0] == 1 and not self._losses["restart"])

    def covered(self) -> str:
        assert self._first and self._last and not isinstance(self._last, Notice)
        (number, first), flows = self._first, list(self._flows)
        flows[FLOWS_LISTED_MAX:] = ["others"] * (len(flows) > FLOWS_LISTED_MAX)
        times = [
            time_of_day(int.from_bytes(x[TIMESTAMP]))[:8] for x in (first, self._last.messages[-1])
        ]
        text = f"{', then '.join(flows)}, from {times[0]} to {times[1]}"
        return text + f", beginning at message {number:,}" if number and number > 1 else text

    def left_out(self, ledger: Ledger) -> list[str]:
        losses = [f"{LOSSES[kind]}: {n:,}" for kind, n in self._losses.items() if kind in LOSSES]
        return losses + [x.text for x in ledger.notices(DUPLICATES)]
