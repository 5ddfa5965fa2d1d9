"""The numbered messages of one session, kept for replay, and how a protocol frames them."""

import sys
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, islice

from .errors import UsageError

LENGTH_BYTES = 2  # In front of each message in `MessageStore.blocks`


@dataclass(frozen=True, kw_only=True)
class Framing:
    """How a protocol marks where each packet ends, and how a stream stores its messages.

    A stream stores each message after a header of a fixed size. SoupBinTCP's header is the one
    that goes on the wire, so its session sends slices of the stream. A protocol whose packets
    differ with each sending stores no header, and its session frames each message as it leaves.
    """

    # Cut bytes from the wire into whole packets, framing included, and an unfinished rest.
    split: Callable[[bytes], tuple[list[bytes], bytes]]
    # Return the application message in a client's whole packet, or None for a session packet.
    request_in: Callable[[bytes], bytes | None]
    # Return the application message in a server's whole packet, or None for a session packet.
    reply_in: Callable[[bytes], bytes | None]
    is_heartbeat: Callable[[bytes], bool]  # Of a whole packet, from either side
    # Return a whole packet without the bytes that only delimit it, such as a length.
    body_of: Callable[[bytes], bytes]
    # Return an outbound message as a stream stores it.
    to_stored: Callable[[bytes], bytes]
    stored_header_bytes: int

    def from_stored(self, packet: bytes) -> bytes:
        """Return the message in a packet that `to_stored` made."""
        return packet[self.stored_header_bytes :]


class MessageStore:
    """Outbound messages, numbered from 1 and stored back to back as `framing` says.

    A reader is only a position in the store, so a slow one costs no memory. Writers add stored
    packets to `staged`; readers see them after `commit`.
    """

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self.staged: list[bytes] = []
        self.is_complete = False  # No more will come, so a reader's session ends at the last one.
        self.last = 0  # The number of the newest committed message
        # Whatever the session layer must remember from one connection to the next, such as
        # sequence numbers of its own. Only that layer reads it, and SoupBinTCP needs nothing.
        self.session_state: object = None
        self._to_stored = framing.to_stored
        self._header_bytes = framing.stored_header_bytes
        self._packets = bytearray()
        self._ends = array("Q", [0])  # Message n lies between entries n - 1 and n.

    def append(self, message: bytes) -> None:
        """Stage one message."""
        self.staged.append(self._to_stored(message))

    def commit(self, most: int | None = None) -> bytes:
        """Number the staged packets, or only the first `most`, and return their bytes."""
        packets = self.staged[:most]
        ends = accumulate(map(len, packets), initial=len(self._packets))
        self._ends.extend(islice(ends, 1, None))
        batch = b"".join(packets)
        self._packets += batch
        self.last += len(packets)
        del self.staged[:most]
        return batch

    def packets(self, first: int, bytes_max: int) -> tuple[bytes, int]:
        """Return stored packets from number `first` on, and the number that follows them.

        As many whole packets are returned as fit in `bytes_max`, but at least one.
        """
        start = self._start(first)
        last = self.last
        if self._ends[last] - start > bytes_max:
            last = max(first, bisect_right(self._ends, start + bytes_max, first) - 1)
        return bytes(self._packets[start : self._ends[last]]), last + 1

    def blocks(self, first: int, bytes_max: int, count_max: int = sys.maxsize) -> tuple[bytes, int]:
        """Return messages from number `first` on, each after a two-byte length, and their count.

        That is MoldUDP64's form. As many are returned as the limits allow, but at least one.
        """
        start = self._start(first)
        header_bytes = self._header_bytes
        packets = self._packets
        pieces: list[bytes | bytearray] = []
        count_max = min(count_max, bytes_max // LENGTH_BYTES + 1)
        for end in self._ends[first : first + count_max]:
            length = end - start - header_bytes
            bytes_max -= LENGTH_BYTES + length
            if bytes_max < 0 and pieces:
                break
            pieces += length.to_bytes(LENGTH_BYTES), packets[start + header_bytes : end]
            start = end
        return b"".join(pieces), len(pieces) // 2

    def messages(self, first: int = 1) -> Iterator[bytes]:
        """Yield the messages from number `first` to the newest, without their headers."""
        if first < 1:
            raise UsageError(f"sequence numbers start at 1, not {first}")
        for number in range(first, self.last + 1):
            start = self._ends[number - 1] + self._header_bytes
            yield bytes(self._packets[start : self._ends[number]])

    def bytes_from(self, first: int) -> int:
        """Return how many bytes a reader is behind if it wants number `first` next."""
        return self._ends[self.last] - self._start(first)

    def search(self, needle: bytes, first: int = 1, end: int | None = None) -> Iterator[bytes]:
        """Yield each message in which `needle` begins, from number `first` to just before `end`.

        With `end=None`, the search goes on to the newest message.
        """
        after_last = self.last + 1
        start = self._start(min(first or after_last, after_last))
        stop = self._start(min(end or after_last, after_last))
        while (offset := self._packets.find(needle, start, stop)) >= 0:
            number = bisect_right(self._ends, offset)
            start = self._ends[number]
            yield bytes(self._packets[self._ends[number - 1] + self._header_bytes : start])

    def _start(self, number: int) -> int:
        """Return the offset at which that message's packet begins."""
        if not 1 <= number <= self.last + 1:
            raise UsageError(f"sequence number {number} is outside 1 to {self.last + 1}")
        return self._ends[number - 1]
