"""The numbered messages of one session, kept for replay."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, islice

from ..errors import UsageError
from .packets import HEADER_BYTES, frame


class SequencedStream:
    """Sequenced Data packets back to back, ready for the wire.

    A reader is only a position in the stream, so a slow one costs no memory. Writers add whole
    packets to `staged`; readers see them after `commit`.
    """

    def __init__(self) -> None:
        self.staged: list[bytes] = []
        self._packets = bytearray()
        self._ends = array("Q", [0])  # Message n lies between entries n - 1 and n.
        self.is_complete = False  # A reader that reaches the end gets End of Session.
        self.last = 0  # The number of the newest committed message.

    def append(self, message: bytes) -> None:
        """Stage one message."""
        self.staged.append(frame(b"S" + message))

    def commit(self, most: int | None = None) -> bytes:
        """Number the staged packets, or the first of them, and return their bytes."""
        packets = self.staged[:most]
        ends = accumulate(map(len, packets), initial=len(self._packets))
        self._ends.extend(islice(ends, 1, None))
        batch = b"".join(packets)
        self._packets += batch
        self.last += len(packets)
        del self.staged[:most]
        return batch

    def packets(self, first: int, bytes_max: int) -> tuple[bytes, int]:
        """Whole packets from number `first` (at least one), and the number that follows them."""
        start, last = self._start(first), self.last
        if self._ends[last] - start > bytes_max:
            last = max(first, bisect_right(self._ends, start + bytes_max, first) - 1)
        return bytes(self._packets[start : self._ends[last]]), last + 1

    def messages(self, first: int = 1) -> Iterator[bytes]:
        """The messages from number `first` to the newest, without their packet headers."""
        if first < 1:
            raise UsageError(f"sequence numbers start at 1, not {first}")
        for number in range(first, self.last + 1):
            yield bytes(self._packets[self._ends[number - 1] + HEADER_BYTES : self._ends[number]])

    def bytes_from(self, first: int) -> int:
        """How far behind a reader is who wants number `first` next."""
        return self._ends[self.last] - self._start(first)

    def _start(self, number: int) -> int:
        if not 1 <= number <= self.last + 1:
            raise UsageError(f"sequence number {number} is outside 1 to {self.last + 1}")
        return self._ends[number - 1]

    def search(self, needle: bytes, first: int = 1, end: int | None = None) -> Iterator[bytes]:
        """The messages in which these bytes begin, from number `first` to just before `end`."""
        start, stop = (self._ends[min(n or self.last + 1, self.last + 1) - 1] for n in (first, end))
        while (found := self._packets.find(needle, start, stop)) >= 0:
            number = bisect_right(self._ends, found)
            start = self._ends[number]
            yield bytes(self._packets[self._ends[number - 1] + HEADER_BYTES : start])
