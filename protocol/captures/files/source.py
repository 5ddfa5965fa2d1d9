"""A stream of bytes, of which no piece is ever large."""

from collections.abc import Iterator

CHUNK_BYTES = 1 << 17


class Source:
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.offset = 0
        self._chunks, self._buffer, self._start = chunks, b"", 0

    @property
    def is_drained(self) -> bool:
        """The next read may have to wait."""
        return self._start == len(self._buffer)

    def peek(self, count: int) -> bytes:
        """Fewer only at the end."""
        if (lacking := self._start + count - len(self._buffer)) > 0:
            pieces = [self._buffer[self._start :]]
            while lacking > 0 and (chunk := next(self._chunks, None)) is not None:
                pieces.append(chunk)
                lacking -= len(chunk)
            self._buffer, self._start = b"".join(pieces), 0
        return self._buffer[self._start : self._start + count]

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        self._start += len(data)
        self.offset += len(data)
        return data

    def take_some(self, count_max: int = CHUNK_BYTES) -> bytes:
        """What is at hand, so that a pipe's reader does not wait for more."""
        self.peek(1)
        return self.take(min(count_max, len(self._buffer) - self._start))

    def at_hand(self) -> tuple[bytes, int]:
        """The buffer and where its unread part begins, for a reader that will `skip_to`."""
        return self._buffer, self._start

    def skip_to(self, start: int) -> None:
        self.offset, self._start = self.offset + start - self._start, start

    def give_back(self, unused: bytes) -> None:
        self._buffer, self._start = unused + self._buffer[self._start :], 0
        self.offset -= len(unused)
