"""Whatever is printed stays text, so that no file or peer can send the terminal a command."""

import errno
import re
import sys
from collections.abc import Callable
from io import BufferedWriter, FileIO, TextIOWrapper
from typing import Any, TextIO

from ...gateway.output import shutdown

# Control characters but tab and newline, and the marks that reverse the direction of text
COMMANDS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
PLAIN = b"\t\n" + bytes(range(0x20, 0x7F))


def plain(text: str) -> str:
    return COMMANDS.sub(lambda found: ascii(found[0])[1:-1], text)


class PlainOutput:
    """Stands in for standard output or standard error."""

    def __init__(self, stream: TextIO) -> None:
        self.raw = stream
        self.before_writing: Callable[[], None] | None = None  # Takes a progress bar away

    def write(self, text: str) -> int:
        if self.before_writing:
            self.before_writing()
        is_plain = text.isascii() and not text.encode().translate(None, PLAIN)  # Far quicker
        self.raw.write(text if is_plain else plain(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)


class _StandardStream(FileIO):
    """Drops what nobody can read any more, so that a command can still finish its ending.

    A terminal that has hung up refuses every write, and the Ctrl-C that stops us stops a `tee` too.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._was_terminal = self.isatty()

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if shutdown.is_requested or (self._was_terminal and error.errno == errno.EIO):
                return len(data)
            raise


def guard_output() -> None:
    sys.stdout, sys.stderr = (PlainOutput(_lossless(each)) for each in (sys.stdout, sys.stderr))


def _lossless(stream: TextIO) -> TextIO:
    if not isinstance(stream, TextIOWrapper):
        return stream
    # Under PYTHONUNBUFFERED, Python drops the rest of a write that Ctrl-Z has cut short.
    is_unbuffered = isinstance(stream.buffer, FileIO)
    if is_unbuffered or isinstance(getattr(stream.buffer, "raw", None), FileIO):
        buffer = BufferedWriter(_StandardStream(stream.fileno()))
        by_lines = is_unbuffered or bool(stream.line_buffering)
        stream = TextIOWrapper(buffer, stream.encoding, line_buffering=by_lines)
    stream.reconfigure(errors="backslashreplace")  # A Windows pipe has a code page that lacks much.
    return stream


def unguarded(stream: TextIO) -> TextIO:
    """For colours and progress bars. Outside text must go through `plain` first."""
    return stream.raw if isinstance(stream, PlainOutput) else stream
