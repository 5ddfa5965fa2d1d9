"""A buffered reader over chunks of bytes, which never holds much more than it is asked for."""

from collections.abc import Iterator

CHUNK_BYTES = 1 << 17


class ByteReader:
    """Reads from an iterator of chunks, and can look ahead or put bytes back."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.offset = 0  # How many bytes of the stream have been consumed
        self._chunks = chunks
        self._buffer = b""
        self._position = 0  # Of the first unread byte in the buffer

    @property
    def is_buffer_empty(self) -> bool:
        """Whether the next read needs a new chunk, and so may have to wait."""
        return self._position == len(self._buffer)

    def peek(self, count: int) -> bytes:
        """Return the next `count` bytes without consuming them, or fewer at the stream's end."""
        lacking = self._position + count - len(self._buffer)
        if lacking > 0:
            pieces = [self._buffer[self._position :]]
            for chunk in self._chunks:
                pieces.append(chunk)
                lacking -= len(chunk)
                if lacking <= 0:
                    break
            self._buffer = b"".join(pieces)
            self._position = 0
        return self._buffer[self._position : self._position + count]

    def read(self, count: int) -> bytes:
        """Consume and return the next `count` bytes, or fewer at the stream's end."""
        data = self.peek(count)
        self._position += len(data)
        self.offset += len(data)
        return data

    def read_available(self, count_max: int = CHUNK_BYTES) -> bytes:
        """Consume and return what is buffered, waiting on a pipe only if nothing is."""
        self.peek(1)
        return self.read(min(count_max, len(self._buffer) - self._position))

    def buffer(self) -> tuple[bytes, int]:
        """Return the buffer and the position of its first unread byte, to be parsed in place.

        What the last `read` returned lies just before that position. The caller says how far it
        got with `consume_buffer_to`.
        """
        return self._buffer, self._position

    def consume_buffer_to(self, position: int) -> None:
        """Mark the bytes before this position in `buffer()` as consumed."""
        self.offset += position - self._position
        self._position = position

    def unread(self, data: bytes) -> None:
        """Put back bytes that were read but not used, so that they are the next to be read."""
        self._buffer = data + self._buffer[self._position :]
        self._position = 0
        self.offset -= len(data)
