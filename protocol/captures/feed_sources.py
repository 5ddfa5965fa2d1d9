"""A connection or a MoldUDP64 feed that carries ITCH, while it waits to be judged."""

from .items import Batch, CaptureFlow, Item
from .merger import PATIENCE

END_OF_SNAPSHOT = b"G"
SNAPSHOT_TYPES = frozenset(b"SRHYhAFNOG")
WAITING_MESSAGES_MAX = 200_000
NOTICES_MAX = 100

Key = tuple[object, ...]


def key_of(flow: CaptureFlow, *, is_numbered: bool) -> Key:
    """A connection that loses its numbers has to be judged afresh."""
    name = flow.session if flow.transport == "udp" else ""
    return flow.transport, flow.server, flow.client, flow.number, name, is_numbered


def ends_a_snapshot(batch: Batch) -> bool:
    return batch.flow.transport == "tcp" and batch.messages[-1][:1] == END_OF_SNAPSHOT


def could_be_snapshot(batch: Batch) -> bool:
    is_tcp = batch.flow.transport == "tcp"
    return is_tcp and all(message[0] in SNAPSHOT_TYPES for message in batch.messages if message)


class Carrier:
    def __init__(self, key: Key) -> None:
        self.key = key
        self.items: list[Item] = []
        self.batches: list[Batch] = []
        self.messages = self.since = 0
        self.is_snapshot = False
        self._judged_at = 0

    def add(self, item: Item) -> None:
        if self.batches or len(self.items) < NOTICES_MAX or isinstance(item, Batch):
            self.items.append(item)
        if isinstance(item, Batch):
            self.since = self.since if self.batches else item.time or 0
            self.batches.append(item)
            self.messages += len(item.messages)
            self.is_snapshot = self.is_snapshot or ends_a_snapshot(item)

    @property
    def flow(self) -> CaptureFlow:
        return self.batches[0].flow

    @property
    def first(self) -> int | None:
        return self.batches[0].sequence

    def could_complete(self, other: "Carrier") -> bool:
        """As a snapshot, or as a replay from 1, and not as the same server's next session."""
        if self.flow.transport != "tcp" or not (self.first == 1 or self.is_snapshot):
            return False
        if self.is_snapshot or self.flow.server != other.flow.server:
            return True
        number, first = other.first or 0, other.batches[0].messages[0]
        overlap = (x for x in self.batches[-2:] if number in x.numbers)
        return any(each.messages[number - each.numbers.start] == first for each in overlap)

    def distance_from(self, number: int) -> int:
        return max(0, (self.first or 0) - number, number - self.batches[-1].numbers.stop)

    def is_overdue(self, now: int, patience: int = PATIENCE) -> bool:
        return abs(now - self.since) > patience or self.messages > WAITING_MESSAGES_MAX

    def has_doubled(self) -> bool:
        """Since this was last true, so that judging it again and again costs little."""
        if has_doubled := self.messages >= 2 * self._judged_at:
            self._judged_at = self.messages
        return has_doubled
