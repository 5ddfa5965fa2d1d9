"""One direction of a TCP connection, put back in order."""

from collections.abc import Iterator
from heapq import heappop, heappush

from .network import FIN, SYN, Segment

HELD_BYTES_MAX = 1 << 22  # Behind a hole. Past it, the hole counts as lost.
HOLE_NANOSECONDS_MAX = 10 * 10**9
OPENING_SEGMENTS = 8  # With no SYN, the first one seen may not be the first one sent.
SEGMENT_COST = 100
SPAN = 2**32


class TcpStream:
    """Gives bytes in order, and for each hole the number of bytes that it swallowed."""

    def __init__(self) -> None:
        self.first_sequence: int | None = None
        self._next: int | None = None  # Positions count from `first_sequence`, and never wrap.
        self._held: list[tuple[int, bytes]] = []
        self._held_bytes = 0
        self._end = 0
        self._fin: int | None = None
        self._stalled_at = 0
        self._is_acknowledged = False

    @property
    def is_opening(self) -> bool:
        return self._next is None and bool(self._held)

    @property
    def is_whole(self) -> bool:
        return not self._held and (self._next or 0) >= self._end

    @property
    def has_carried_data(self) -> bool:
        return self._end > 0

    def _position(self, sequence: int) -> int:
        near, first = self._next or 0, self.first_sequence or 0
        return near + (sequence - first - near + SPAN // 2) % SPAN - SPAN // 2

    def acknowledge(self, sequence: int) -> None:
        """The other end may have had bytes that the capture lacks. A FIN counts as one more.

        Made-up captures have any number here, so it is believed only once it has been right.
        """
        if self.first_sequence is not None:
            position = self._position(sequence)
            if self._is_acknowledged and position < self._end + HELD_BYTES_MAX:
                self._end = max(self._end, position - 1)
            self._is_acknowledged |= bool(sequence) and position == self._next

    def add(self, segment: Segment, time: int) -> Iterator[bytes | int]:
        sequence = segment.sequence + bool(segment.flags & SYN)
        if self.first_sequence is None:
            if not (segment.payload or segment.flags & SYN):
                return
            self.first_sequence = sequence
            self._next = 0 if segment.flags & SYN else None
        position = self._position(sequence)
        if self._fin is not None and position == self._fin and len(segment.payload) == 1:
            return  # A keep-alive repeats the last number, here the FIN's, with any byte.
        if segment.flags & FIN:
            self._end = max(self._end, position)
            self._fin = position + len(segment.payload) + segment.missing
        if segment.payload or segment.missing:
            self._end = max(self._end, position + len(segment.payload) + segment.missing)
            self._stalled_at = self._stalled_at if self._held else time
            heappush(self._held, (position, segment.payload))
            self._held_bytes += len(segment.payload) + SEGMENT_COST
        if self._next is not None or len(self._held) >= OPENING_SEGMENTS:
            yield from self.release(time)

    def release(self, time: int | None) -> Iterator[bytes | int]:
        """With no `time`, the capture is over and no hole will be filled."""
        held = self._held
        while held:
            position, payload = held[0]
            if self._next is None:
                self._next = position
            if position > self._next:
                is_overdue = time is None or time - self._stalled_at > HOLE_NANOSECONDS_MAX
                if not is_overdue and self._held_bytes <= HELD_BYTES_MAX:
                    return
                yield position - self._next
                self._next = position
            heappop(held)
            self._held_bytes -= len(payload) + SEGMENT_COST
            if fresh := payload[self._next - position :]:
                self._next += len(fresh)
                self._stalled_at = time or 0
                yield fresh
        if time is None and self._next is not None and self._next < self._end:
            yield self._end - self._next
            self._next = self._end
