"""A client's bytes, held back from a recording until the exchange acts on them."""

from collections import deque

from ...protocol.soup.packets import LENGTH_BYTES, split


class HeldInput:
    """Each method returns the bytes that are now due to be written."""

    def __init__(self) -> None:
        self._data, self._written = b"", 0  # It begins with a packet's first byte.
        self._starts: deque[int] = deque()  # Of the messages that have not been acted on
        self._unfinished = b""

    def add(self, data: bytes) -> bytes:
        """Whatever stands before the first message is due at once."""
        earlier = self.release_all()
        self._data, self._written = self._unfinished + data, len(self._unfinished)
        (packets, self._unfinished), start = split(self._data), 0
        for packet in packets:
            if packet[:1] == b"U":
                self._starts.append(start)
            start += LENGTH_BYTES + len(packet)
        return earlier + self.release(0)

    def release(self, messages: int) -> bytes:
        for _ in range(min(messages, len(self._starts))):
            self._starts.popleft()
        start = self._written
        self._written = max(start, self._starts[0]) if self._starts else len(self._data)
        return self._data[start : self._written]

    def release_all(self) -> bytes:
        return self.release(len(self._starts))
