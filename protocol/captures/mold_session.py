"""One MoldUDP64 session in a capture: all its lines and repairs, merged in order."""

from collections.abc import Iterator
from heapq import heappop, heappush

from .items import Batch, Flow, Item, Notice

HELD_MESSAGES_MAX = 100_000
GAPS_KEPT_MAX, SAMPLES_MAX = 100, 4096
GAP_NANOSECONDS_MAX = 5 * 10**9  # How long a repair may take
OPENING_NANOSECONDS = 10**8  # A slower line may still bring earlier messages.


class MoldSession:
    def __init__(self, flow: Flow, protocol: str) -> None:
        self.duplicates = 0
        self._lacking: list[range] = []  # The latest gaps, in case a repair comes after all
        self._flow, self._protocol = flow, protocol
        self._next: int | None = None
        self._held: list[tuple[int, int, list[bytes]]] = []
        self._held_messages = 0
        self._end = 0
        self._moved_at = 0
        self._samples: dict[int, int] = {}  # Hashes of each packet's first message, by number

    def denies(self, number: int, message: bytes) -> bool:
        """It has seen another message of that number: this is another feed of the same name."""
        if len(self._samples) > SAMPLES_MAX:  # The earliest stay, to catch a restart.
            self._samples = dict(list(self._samples.items())[: SAMPLES_MAX // 4])
        return self._samples.setdefault(number, hash(message)) != hash(message)

    def add(self, first: int, messages: list[bytes], time: int) -> Iterator[Item]:
        """A heartbeat has no messages, but shows how many there have been."""
        self._end = max(self._end, first + len(messages))
        if messages:
            self.denies(first, messages[0])
            heappush(self._held, (first, time, messages))
            self._held_messages += len(messages)
        yield from self.release(time)

    def release(self, now: int | None) -> Iterator[Item]:
        """With no `now`, the capture is over."""
        while self._held:
            first, time, messages = self._held[0]
            if first > (self._next or 1):
                patience = OPENING_NANOSECONDS if self._next is None else GAP_NANOSECONDS_MAX
                is_overdue = now is None or now - max(time, self._moved_at) > patience
                if not is_overdue and self._held_messages <= HELD_MESSAGES_MAX:
                    return
                yield from self._gap_until(first)
            heappop(self._held)
            self._held_messages -= len(messages)
            start = max(first, self._next or first)
            if first < start:
                yield from self._late(first, messages[: start - first], time)
            if fresh := messages[start - first :]:
                self._next, self._moved_at = start + len(fresh), time
                yield Batch(self._protocol, False, fresh, self._flow, start, time or None)
        if now is None:
            yield from self._gap_until(self._end)

    def _late(self, first: int, messages: list[bytes], time: int) -> Iterator[Item]:
        self.duplicates += len(messages)
        for gap in [each for each in self._lacking if each.stop > first]:
            start, end = max(gap.start, first), min(gap.stop, first + len(messages))
            if start < end:
                self._lacking.remove(gap)
                self._lacking += filter(None, (range(gap.start, start), range(end, gap.stop)))
                self.duplicates -= end - start
                yield Notice("late", f"messages {start} to {end - 1} came too late to be in order")
                late = messages[start - first : end - first]
                yield Batch(self._protocol, False, late, self._flow, start, time or None)
        del self._lacking[:-GAPS_KEPT_MAX]

    def _gap_until(self, end: int) -> Iterator[Notice]:
        self._lacking = [*self._lacking[-GAPS_KEPT_MAX:], range(self._next or 1, end)]
        if self._next is not None and self._next < end:
            what = f"{end - self._next:,} messages, {self._next} to {end - 1}"
            yield Notice("gap", f"session {self._flow.session!a} lacks {what}", self._flow)
