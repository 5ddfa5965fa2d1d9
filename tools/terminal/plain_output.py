"""Escapes control characters in all output, so that no file or peer can command the terminal."""

import errno
import re
import sys
from collections.abc import Callable
from io import BufferedWriter, FileIO, TextIOWrapper
from typing import Any, TextIO

from ...gateway.output import shutdown

# Control characters but tab and newline, and the marks that reverse the direction of text
CONTROL_CHARACTERS = re.compile(
    "[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
PRINTABLE_ASCII = b"\t\n" + bytes(range(0x20, 0x7F))


def escape_controls(text: str) -> str:
    """Return the text with each control character written as a Python escape sequence."""
    return CONTROL_CHARACTERS.sub(lambda match: ascii(match[0]).strip("'"), text)


class PlainOutput:
    """A wrapper of standard output or standard error that escapes control characters."""

    def __init__(self, stream: TextIO) -> None:
        self.raw = stream
        self.before_writing: Callable[[], None] | None = None  # Takes a progress bar away

    def write(self, text: str) -> int:
        if self.before_writing:
            self.before_writing()
        # This test is far quicker than the regular expression.
        is_printable = text.isascii() and not text.encode().translate(None, PRINTABLE_ASCII)
        self.raw.write(text if is_printable else escape_controls(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)


class _StandardStream(FileIO):
    """A standard stream that discards what nobody can read any more, so a command can still finish.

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
    """Replace standard output and standard error with wrappers that escape control characters."""
    sys.stdout = PlainOutput(_reopen_lossless(sys.stdout))
    sys.stderr = PlainOutput(_reopen_lossless(sys.stderr))


def _reopen_lossless(stream: TextIO) -> TextIO:
    """Reopen a standard stream so that it loses no text to a short write or to its encoding."""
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


def raw_stream(stream: TextIO) -> TextIO:
    """Return the stream without its `PlainOutput` wrapper, for colours and progress bars.

    Text from a file or a peer must go through `escape_controls` before it is written there.
    """
    return stream.raw if isinstance(stream, PlainOutput) else stream
