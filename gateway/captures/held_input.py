"""A client's bytes, held back from a recording until the exchange acts on them."""

from collections import deque

from ...protocol.stream import Framing


class HeldInput:
    """The bytes of one connection's latest read. Each method returns those now due to be written.

    A request is due when the exchange has acted on it. Session packets, such as heartbeats, are due
    as soon as no request in front of them is waiting.
    """

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._data = b""  # It begins at the start of a packet.
        self._written = 0  # How much of `_data` has been returned
        self._request_starts: deque[int] = deque()  # Of the requests that are still waiting
        self._unfinished = b""  # The end of `_data`, if that is only part of a packet

    def add(self, data: bytes) -> bytes:
        """Hold a new read, and return the bytes that are due at once.

        Those are the rest of the previous read, and all that precedes this read's first request.
        """
        earlier = self.release_all()
        self._data = self._unfinished + data
        self._written = len(self._unfinished)
        packets, self._unfinished = self._framing.split(self._data)
        start = 0
        for packet in packets:
            if self._framing.request_in(packet) is not None:
                self._request_starts.append(start)
            start += len(packet)
        return earlier + self.release(request_count=0)

    def release(self, request_count: int) -> bytes:
        """Return the next `request_count` requests, and all that precedes the one after them."""
        for _ in range(min(request_count, len(self._request_starts))):
            self._request_starts.popleft()
        start = self._written
        if self._request_starts:
            self._written = max(start, self._request_starts[0])
        else:
            self._written = len(self._data)
        return self._data[start : self._written]

    def release_all(self) -> bytes:
        """Return all that is still held."""
        return self.release(len(self._request_starts))
