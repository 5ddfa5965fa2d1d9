"""Lines of text from a pipe or a terminal, on Trio."""

from collections.abc import Awaitable, Callable

import trio

from ...gateway.system import read_when_ready

LINE_BYTES_MAX = 1 << 16
STANDARD_INPUT = 0


class TextLines:
    """A line past the limit comes in pieces."""

    def __init__(self, read: Callable[[], Awaitable[bytes | bytearray]]) -> None:
        self._read, self._unread = read, bytearray()
        self.has_ended = trio.Event()

    async def next(self) -> str | None:
        """None at the end."""
        while (end := self._unread.find(b"\n", 0, LINE_BYTES_MAX) + 1) == 0:
            if len(self._unread) >= LINE_BYTES_MAX or not (data := await self._read()):
                end = min(len(self._unread), LINE_BYTES_MAX)
                break
            self._unread += data
        line = self._unread[:end].decode(errors="replace")
        del self._unread[:end]
        if not end:
            self.has_ended.set()
        return line.rstrip("\r\n") if end else None


async def _read_standard_input() -> bytes:
    try:
        return await read_when_ready(STANDARD_INPUT, LINE_BYTES_MAX)
    except OSError:
        return b""


def typed_lines() -> TextLines:
    return TextLines(_read_standard_input)
