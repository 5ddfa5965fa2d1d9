"""Passes ordinary MoldUDP64 packets without dissecting them, and joins them into one batch.

Once a frame has gone the long way, another with the same headers would be judged the same, apart
from its number. So the headers, less the bytes that vary, are a key to what was found then.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from operator import getitem, itemgetter
from struct import error as StructError
from typing import Any

from ...mold.packets import HEADER_BYTES
from ..files.pcap import Form
from ..history import Entry
from ..items import Batch
from ..ledger import DUPLICATES, CaptureLedger
from ..merger import Merger
from ..records import PackedMessages
from .headers import Layout, Shape, Verdict

LAYOUTS_MAX, SHAPES_MAX = 8, 1 << 15
PACKET_MESSAGES_MAX = 256
BLOCK_RECORDS_MIN, BLOCKS_SKIPPED_MAX = 32, 16


class Shortcut:
    def __init__(self, ledger: CaptureLedger, protocol: str) -> None:
        self._ledger, self._protocol = ledger, protocol
        self._layouts: dict[Form, dict[object, Layout]] = {}
        self._latest: Layout | None = None
        self._form: Form | None = None
        # The run so far: its feed, the number that is due, and each packet by its first number
        self._feed: Any = None
        self._following = -1
        self._bodies: dict[int, Any] = {}
        self._records: list[bytes] = []
        self._failures = self._blocks_to_skip = 0

    def forget(self) -> None:
        self._layouts.clear()
        self._latest = None

    def learn(self, form: Form, record: bytes, varying: list[range], shape: Shape) -> None:
        if form.is_cut_off or shape[2] > PACKET_MESSAGES_MAX:
            return
        if form not in self._layouts and len(self._layouts) >= LAYOUTS_MAX:
            self.forget()
        layouts, payload = self._layouts.setdefault(form, {}), shape[1].start - HEADER_BYTES
        if (key := (payload, *varying)) not in layouts and len(layouts) < LAYOUTS_MAX:
            layouts[key] = Layout(payload, [form.timestamp, *varying])
        if layout := layouts.get(key):
            if len(layout.shapes) >= SHAPES_MAX:
                layout.clear()
            layout.learn(record, shape)
            self._latest, self._form = layout, form

    def take_all(self, form: Form, records: list[bytes]) -> Batch | None:
        """Takes a block that is nothing but one feed's next packets. Between runs only."""
        if not self._latest or form != self._form or len(records) < BLOCK_RECORDS_MIN:
            return None
        if self._blocks_to_skip:  # A try that fails costs a third as much as `take`.
            self._blocks_to_skip -= 1
            return None
        if found := self._latest.read_all(records):
            shapes, firsts = found
            owners, blocks, counts = (map(itemgetter(n), shapes) for n in range(3))
            feed: Any = shapes[0][0]
            if isinstance(feed, Merger) and list(owners).count(feed) == len(records):
                *due, stop = accumulate(counts, initial=feed.following or -1)
                bodies: Any = list(map(getitem, records, blocks)) if firsts == due else []
                if bodies and (batch := self._join(form, feed, records, firsts, bodies, stop)):
                    self._failures = 0
                    return batch
        self._failures += 1
        self._blocks_to_skip = min(self._failures // 4, BLOCKS_SKIPPED_MAX)
        return None

    def take(self, form: Form, records: Iterator[bytes]) -> tuple[bytes, bool] | None:
        """Stops at a record that it cannot add to its run, and says if a new run could take it."""
        if form != self._form:
            self._latest, self._form = next(iter(self._layouts.get(form, {}).values()), None), form
        if not (layout := self._latest):
            return next(((record, False) for record in records), None)
        feed, following, bodies = self._feed, self._following, self._bodies
        keep, frames, repeated = self._records.append, 0, 0
        shape_of, key_of, number_of = _tools(layout)
        try:
            for record in records:
                try:
                    shape = shape_of(key_of(record))
                except StructError:
                    shape = None
                if not shape:
                    if not (shape := self._in_another_layout(record)):
                        return record, False
                    shape_of, key_of, number_of = _tools(self._latest)
                owner, blocks, count = shape
                if owner is not feed:
                    if not isinstance(owner, Merger):
                        self._leave_out(owner, count)
                        continue
                    if bodies:
                        return record, True
                    feed, following = owner, owner.following or -1
                [first] = number_of(record)
                if first == following:
                    bodies[first] = record[blocks]
                    keep(record)
                    following += count
                elif 1 < first < following and record[blocks] == (
                    bodies.get(first) or _remembered(feed, first)
                ):
                    frames, repeated = frames + 1, repeated + count
                else:
                    return record, False
            return None
        finally:
            self._feed, self._following = feed, following
            self._ledger.frames.used += frames
            self._ledger.messages.found += repeated
            self._ledger.messages.leave_out(DUPLICATES, repeated)

    def _in_another_layout(self, record: bytes) -> Shape | None:
        assert self._form
        for layout in self._layouts[self._form].values():
            is_other = layout is not self._latest and len(record) >= layout.reach
            if is_other and (shape := layout.shapes.get(layout.key_of(record))):
                self._latest = layout
                return shape
        return None

    def _leave_out(self, verdict: Verdict, count: int) -> None:
        self._ledger.frames.leave_out(verdict[0])
        if verdict[1]:
            self._ledger.messages.found += count
            self._ledger.messages.leave_out(verdict[1], count)

    def end_run(self) -> Batch | list[bytes]:
        """If any message in it is odd, its records instead, which must go the long way."""
        feed, bodies, records, form = self._feed, self._bodies, self._records, self._form
        self._feed, self._bodies, self._records = None, {}, []
        if not (bodies and form):
            return []
        packets = list(bodies), list(bodies.values())
        return self._join(form, feed, records, *packets, self._following) or records

    def _join(
        self,
        form: Form,
        feed: Merger,
        records: list[bytes],
        firsts: list[int],
        bodies: list[bytes],
        following: int,
    ) -> Batch | None:
        numbers = range(firsts[0], following)
        messages, rest = PackedMessages.leading(b"".join(bodies))
        if rest or len(messages) != len(numbers):
            return None

        def time_of(number: int) -> int | None:
            return form.time(records[bisect_right(firsts, number) - 1])

        self._ledger.frames.used += len(records)
        self._ledger.messages.found += len(numbers)
        feed.history.add(firsts, bodies, len(numbers), min(len(numbers), PACKET_MESSAGES_MAX))
        feed.pass_by(numbers, form.time(records[-1]) or 0)
        time = form.time(records[0])
        return Batch(self._protocol, False, messages, feed.flow, numbers.start, time, time_of)


def _tools(layout: Any) -> tuple[Any, Any, Any]:
    return layout.shapes.get, layout.key_of, layout.number_of


def _remembered(feed: Merger, first: int) -> Entry | None:
    return feed.history.recent.get(first) or feed.history.older.get(first)
