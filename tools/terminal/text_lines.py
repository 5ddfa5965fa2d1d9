"""Reads lines of text from a pipe or a terminal, without blocking other Trio tasks."""

from collections.abc import Awaitable, Callable

import trio

from ...gateway.system import read_when_ready

LINE_BYTES_MAX = 1 << 16
STANDARD_INPUT = 0


class TextLines:
    """Splits what `read` returns into lines. A line over `LINE_BYTES_MAX` comes in pieces."""

    def __init__(self, read: Callable[[], Awaitable[bytes | bytearray]]) -> None:
        self._read = read
        self._unread = bytearray()
        self.has_ended = trio.Event()

    async def next(self) -> str | None:
        """Return the next line without its line ending, or None at the end of the input.

        Reaching the end also sets `has_ended`.
        """
        length = await self._buffer_one_line()
        if length == 0:
            self.has_ended.set()
            return None
        line = self._unread[:length].decode(errors="replace")
        del self._unread[:length]
        return line.rstrip("\r\n")

    async def _buffer_one_line(self) -> int:
        """Read until the buffer holds a line, and return its length in bytes: 0 at the end."""
        while True:
            newline = self._unread.find(b"\n", 0, LINE_BYTES_MAX)
            if newline >= 0:
                return newline + 1
            if len(self._unread) >= LINE_BYTES_MAX:
                return LINE_BYTES_MAX
            data = await self._read()
            if not data:
                return len(self._unread)
            self._unread += data


async def _read_standard_input() -> bytes:
    """Return the next bytes of standard input, or b"" if it has ended or cannot be read."""
    try:
        return await read_when_ready(STANDARD_INPUT, LINE_BYTES_MAX)
    except OSError:
        return b""


def stdin_lines() -> TextLines:
    """Return a reader of the lines of standard input."""
    return TextLines(_read_standard_input)
