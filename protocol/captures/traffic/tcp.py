"""One direction of a TCP connection, put back in order."""

from collections.abc import Iterator
from heapq import heappop, heappush

from .network import FIN, SYN, Segment

HELD_BYTES_MAX = 1 << 22  # Waiting for a hole to be filled. With more, the hole counts as lost.
HOLE_NANOSECONDS_MAX = 10 * 10**9
START_SEGMENTS = 8  # Held if there is no SYN, since the first seen may not be the first sent
SEGMENT_OVERHEAD_BYTES = 100  # What holding a segment costs in memory, beyond its payload
SEQUENCE_SPACE = 2**32


class TcpStream:
    """Reassembles segments. It yields bytes in order, and for each lost hole its size as an int.

    A position is a byte's distance from `first_sequence`. Unlike a sequence number it never wraps.
    """

    def __init__(self) -> None:
        self.first_sequence: int | None = None
        self._next_position: int | None = None  # None until it is settled where the stream starts
        self._end_position = 0  # How far the stream is known to reach
        self._fin_position: int | None = None
        self._held: list[tuple[int, bytes]] = []  # A heap of payloads, by position
        self._held_bytes = 0
        self._waiting_since = 0
        self._trusts_acknowledgments = False

    @property
    def is_awaiting_start(self) -> bool:
        """Whether it saw no SYN, and holds its first segments in case earlier ones follow."""
        return self._next_position is None and bool(self._held)

    @property
    def is_whole(self) -> bool:
        """Whether every byte that is known to have been sent has been yielded."""
        return not self._held and (self._next_position or 0) >= self._end_position

    @property
    def has_carried_data(self) -> bool:
        return self._end_position > 0

    def _position_of(self, sequence: int) -> int:
        """Return the position that has this sequence number and is nearest to the next one due."""
        current = self._next_position or 0
        ahead = sequence - (self.first_sequence or 0) - current
        half = SEQUENCE_SPACE // 2
        return current + (ahead + half) % SEQUENCE_SPACE - half

    def acknowledge(self, sequence: int) -> None:
        """Note the other end's acknowledgment, which may show bytes that the capture lacks.

        Synthetic captures have any number here, so it is believed only once it has been right.
        """
        if self.first_sequence is None:
            return
        position = self._position_of(sequence)
        if self._trusts_acknowledgments and position < self._end_position + HELD_BYTES_MAX:
            # The last number may be that of a FIN, which is no byte.
            self._end_position = max(self._end_position, position - 1)
        if sequence and position == self._next_position:
            self._trusts_acknowledgments = True

    def add(self, segment: Segment, time: int) -> Iterator[bytes | int]:
        """Take a segment, and yield whatever is now in order."""
        is_syn = segment.flags & SYN
        sequence = segment.sequence + 1 if is_syn else segment.sequence  # A SYN takes a number.
        if self.first_sequence is None:
            if not (segment.payload or is_syn):
                return
            self.first_sequence = sequence
            self._next_position = 0 if is_syn else None
        position = self._position_of(sequence)
        if position == self._fin_position and len(segment.payload) == 1:
            return  # A keep-alive repeats the last number, here the FIN's, with any byte.
        end = position + len(segment.payload) + segment.missing
        if segment.flags & FIN:
            self._end_position = max(self._end_position, position)
            self._fin_position = end
        if segment.payload or segment.missing:
            self._end_position = max(self._end_position, end)
            if not self._held:
                self._waiting_since = time
            heappush(self._held, (position, segment.payload))
            self._held_bytes += len(segment.payload) + SEGMENT_OVERHEAD_BYTES
        if self._next_position is not None or len(self._held) >= START_SEGMENTS:
            yield from self.release(time)

    def release(self, time: int | None) -> Iterator[bytes | int]:
        """Yield the held bytes, up to the first hole that may still be filled.

        An overdue hole is given up, and its size is yielded. With `time=None`, every hole is.
        """
        held = self._held
        while held:
            position, payload = held[0]
            if self._next_position is None:
                self._next_position = position
            if position > self._next_position:
                is_overdue = time is None or time - self._waiting_since > HOLE_NANOSECONDS_MAX
                if not is_overdue and self._held_bytes <= HELD_BYTES_MAX:
                    return
                yield position - self._next_position
                self._next_position = position
            heappop(held)
            self._held_bytes -= len(payload) + SEGMENT_OVERHEAD_BYTES
            new_bytes = payload[self._next_position - position :]  # Less any that were sent before
            if new_bytes:
                self._next_position += len(new_bytes)
                self._waiting_since = time or 0
                yield new_bytes
        if time is not None or self._next_position is None:
            return
        if self._next_position < self._end_position:  # A hole at the very end
            yield self._end_position - self._next_position
            self._next_position = self._end_position
