"""A source of ITCH, which is a connection or a MoldUDP64 feed, until `feed.py` has judged it."""

from typing import NamedTuple

from .items import Address, Batch, CaptureFlow, Item
from .merger import REPAIR_TIMEOUT

END_OF_SNAPSHOT = b"G"
SNAPSHOT_TYPES = frozenset(b"SRHYhAFNOG")  # The message types that a GLIMPSE snapshot can hold
WAITING_MESSAGES_MAX = 200_000
NOTICES_MAX = 100  # Kept for a source that has sent no message yet


class SourceKey(NamedTuple):
    """What tells one source from another.

    A connection that loses its sequence numbers in a gap gets a new key, so it is judged afresh.
    """

    transport: str
    server: Address
    client: Address
    flow_number: int
    mold_session: str
    is_numbered: bool

    def numbered(self) -> "SourceKey":
        """Return the key that the same flow has while its sequence numbers are known."""
        return self._replace(is_numbered=True)

    def unnumbered(self) -> "SourceKey":
        """Return the key that the same flow has while its sequence numbers are unknown."""
        return self._replace(is_numbered=False)


def key_of(flow: CaptureFlow, *, is_numbered: bool) -> SourceKey:
    session = flow.session if flow.transport == "udp" else ""
    return SourceKey(flow.transport, flow.server, flow.client, flow.number, session, is_numbered)


def ends_a_snapshot(batch: Batch) -> bool:
    """Return whether a batch's last message is GLIMPSE's End of Snapshot."""
    return batch.flow.transport == "tcp" and batch.messages[-1][:1] == END_OF_SNAPSHOT


def could_be_snapshot(batch: Batch) -> bool:
    """Return whether a batch came over TCP and has only the message types of a snapshot."""
    if batch.flow.transport != "tcp":
        return False
    return all(message[0] in SNAPSHOT_TYPES for message in batch.messages if message)


class PendingSource:
    """The items of one source, held until it is known whether they belong to the followed feed."""

    def __init__(self, key: SourceKey) -> None:
        self.key = key
        self.items: list[Item] = []  # Its batches and notices, in order
        self.batches: list[Batch] = []
        self.message_count = 0
        self.began_at = 0  # The capture time of its first batch
        self.is_snapshot = False  # It has sent End of Snapshot.
        self._count_at_last_check = 0

    def add(self, item: Item) -> None:
        """Hold an item. Before the source's first batch, at most NOTICES_MAX notices are kept."""
        if isinstance(item, Batch):
            if not self.batches:
                self.began_at = item.time or 0
            self.items.append(item)
            self.batches.append(item)
            self.message_count += len(item.messages)
            if ends_a_snapshot(item):
                self.is_snapshot = True
        elif self.batches or len(self.items) < NOTICES_MAX:
            self.items.append(item)

    @property
    def flow(self) -> CaptureFlow:
        return self.batches[0].flow

    @property
    def first_number(self) -> int | None:
        """The sequence number of its first message, if the capture shows it."""
        return self.batches[0].sequence

    def could_supply_start_of(self, other: "PendingSource") -> bool:
        """Return whether this source may hold what `other` missed by joining the feed late.

        A snapshot may, and so may a connection that replays from message 1. But if that replay is
        from the same server, it could as well be the next session, so it must overlap `other`.
        """
        if self.flow.transport != "tcp" or not (self.first_number == 1 or self.is_snapshot):
            return False
        if self.is_snapshot or self.flow.server != other.flow.server:
            return True
        number = other.first_number or 0
        message = other.batches[0].messages[0]
        return any(
            number in batch.numbers and batch.messages[number - batch.numbers.start] == message
            for batch in self.batches[-2:]
        )

    def distance_from(self, number: int) -> int:
        """Return how far `number` is from this source's numbers: 0 if it is among them or next."""
        before_start = (self.first_number or 0) - number
        after_end = number - self.batches[-1].numbers.stop
        return max(0, before_start, after_end)

    def is_overdue(self, now: int, timeout: int = REPAIR_TIMEOUT) -> bool:
        """Return whether the source is too old or too large to stay undecided."""
        return abs(now - self.began_at) > timeout or self.message_count > WAITING_MESSAGES_MAX

    def has_doubled_since_last_check(self) -> bool:
        """Return whether the source has doubled since this last returned True, and note its size.

        Comparing a source only at those times keeps the total cost in proportion to its size.
        """
        if self.message_count < 2 * self._count_at_last_check:
            return False
        self._count_at_last_check = self.message_count
        return True
