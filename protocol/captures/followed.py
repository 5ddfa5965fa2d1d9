"""The session that is being followed: each message once and in order, from any of its carriers."""

from collections import deque
from collections.abc import Iterator
from math import inf

from .feed_sources import Carrier, Key, could_be_snapshot, ends_a_snapshot
from .items import Address, Batch, CaptureFlow, CaptureNotice, Item
from .ledger import DUPLICATES, END_OF_SNAPSHOT, Tally
from .merger import VOTES_TO_TRUST, Fit, Merger

ECHO_MESSAGES_MAX = TAIL_MESSAGES = 50_000
TOO_LATE = "ITCH messages that came after later ones"


class Echo(list[Batch]):
    """What a carrier has said again. It may yet prove to be the opening of a new session."""

    messages = 0


class Followed:
    def __init__(
        self, flow: CaptureFlow, messages: Tally, following: int | None, earlier: str
    ) -> None:
        self.flow, self.merger = flow, Merger(flow, following)
        self.carriers: dict[Key, Echo] = {}
        self.servers: set[Address] = set()
        self.latest: Key = ()  # The carrier that last brought news
        self.heard_at = 0
        self.could_be_snapshot = following is None
        self.has_closed = False  # The connection of its latest news
        self.joins_at: int | None = None  # The number that its End of Snapshot gave
        self.tail: deque[bytes] = deque(maxlen=TAIL_MESSAGES)  # While it has no numbers
        self._messages, self._joined_at, self._earlier = messages, following or 0, earlier

    def admit(self, carrier: Carrier) -> None:
        self.carriers[carrier.key] = Echo()
        self.servers.add(carrier.flow.primary or carrier.flow.server)

    def is_kin(self, carrier: Carrier, *, is_final: bool) -> bool | None:
        """Whether it carries this session, if that can yet be told."""
        flow, merger = carrier.flow, self.merger
        if not (carrier.first and merger.known.stop) or flow.transport == "file":
            return False
        if flow.transport == "udp" and any(key[0] == "udp" for key in self.carriers):
            return False  # Its lines have been compared already.
        old = (batch for batch in carrier.batches if batch.numbers.start < merger.known.stop)
        counts = [merger.history.compare(batch) for batch in old]
        same, different = sum(pair[0] for pair in counts), sum(pair[1] for pair in counts)
        if different or same >= VOTES_TO_TRUST or (same and is_final):
            return not different
        if not is_final:
            return None
        is_alike = flow.session == self.flow.session and not carrier.is_snapshot
        fit = merger.fit_of(carrier.batches, inf)
        # From 1, and never meeting us, it may as well be a server that has restarted.
        return is_alike and fit >= (Fit.JOINS if carrier.first == 1 else Fit.NEAR)

    def number_after(self, carrier: Carrier) -> int | None:
        """By the carrier's numbers, if it repeats the last of the messages that had none."""
        opening = [message for batch in carrier.batches for message in batch.messages]
        if not (self.tail and carrier.first and self.tail[-1] in opening):
            return None
        count = opening.index(self.tail[-1]) + 1
        pairs = zip(reversed(self.tail), reversed(opening[:count]), strict=False)
        return carrier.first + count if all(ours == its for ours, its in pairs) else None

    def add(self, key: Key, batch: Batch) -> Iterator[Item]:
        self.could_be_snapshot = self.could_be_snapshot and could_be_snapshot(batch)
        if ends_a_snapshot(batch):
            digits = batch.messages[-1][1:].strip()
            self.joins_at = int(digits) if digits.isdigit() and len(digits) <= 20 else 0
            self._messages.leave_out_used(END_OF_SNAPSHOT)
            if not (batch := batch.part(0, -1)).messages:
                return
        echo, merger = self.carriers[key], self.merger
        if batch.sequence and batch.numbers.stop <= (merger.following or 0):
            echo.append(batch)
            echo.messages += len(batch.messages)
            if echo.messages > ECHO_MESSAGES_MAX:
                yield from self._end_echo(key)
            return
        if not batch.sequence or batch.numbers.stop > merger.known.stop:
            self.has_closed = False
            self.latest, self.heard_at = key, batch.time_at(len(batch.messages) - 1) or 0
        if batch.sequence:
            yield from self._end_echo(key)
            yield from self._merge(batch)
        else:
            self.tail.extend(batch.messages)
            yield batch

    def _end_echo(self, key: Key) -> Iterator[Item]:
        if echo := self.carriers[key]:
            self.carriers[key] = Echo()
            for batch in echo:
                yield from self._merge(batch)

    def _merge(self, batch: Batch) -> Iterator[Item]:
        if (held := min(self._joined_at - batch.numbers.start, len(batch.messages))) > 0:
            self._messages.leave_out_used(self._earlier, held)
            batch = batch.part(held)
        if batch.messages:
            self.merger.add(batch)
        yield from self.release(0, gives_up=False)

    def release(self, now: int | None, *, gives_up: bool = True) -> Iterator[Item]:
        is_late = False
        for item in self.merger.release(now, gives_up=gives_up):
            if isinstance(item, Batch) and is_late:
                self._messages.leave_out_used(TOO_LATE, len(item.messages))
            elif isinstance(item, Batch) or item.kind != "late":
                yield item
            is_late = isinstance(item, CaptureNotice) and item.kind == "late"
        if self.merger.duplicates:
            self._messages.leave_out_used(DUPLICATES, self.merger.duplicates)
            self.merger.duplicates = 0

    def finish(self) -> Iterator[Item]:
        for key in self.carriers:
            yield from self._end_echo(key)
        yield from self.release(None)
