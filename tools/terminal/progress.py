"""The progress bar that a terminal shows while a capture is read."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...gateway.captures.files import CaptureFile, on_progress
from ...gateway.output import shutdown
from .plain_output import escape_controls, raw_stream

DELAY_SECONDS = 0.5  # A short run shows no bar.
REFRESH_SECONDS = 0.2
CLEAR_LINE = "\r\x1b[K"


class ProgressBar:
    """A one-line bar on standard error.

    It draws only inside `update`, never from a thread, so it cannot come between other lines.
    """

    def __init__(self) -> None:
        self._next_draw_at = time.monotonic() + DELAY_SECONDS
        self._progress: Any = None
        self._capture: CaptureFile | None = None
        self._is_drawn = False
        self._is_closed = False

    def update(self, capture: CaptureFile) -> None:
        """Redraw the bar with how much of the capture has been read, unless it is too soon."""
        now = time.monotonic()
        if self._is_closed or now < self._next_draw_at:
            return
        self._next_draw_at = now + REFRESH_SECONDS
        if capture is not self._capture:
            self._capture = capture
            self._progress = _rich_progress(capture)
        progress = self._progress
        console = progress.console
        progress.update(progress.task_ids[0], completed=capture.bytes_read)
        with console.capture() as drawn:
            console.print(progress.get_renderable(), width=console.width - 1)
        self._replace_line(drawn.get().splitlines()[0])

    def clear(self) -> None:
        """Erase the bar until the next `update`."""
        if self._is_drawn:
            self._replace_line("")

    def close(self) -> None:
        """Erase the bar for good."""
        self._is_closed = True
        self.clear()

    def _replace_line(self, text: str) -> None:
        self._is_drawn = bool(text)
        raw_stream(sys.stderr).write(CLEAR_LINE + text)
        sys.stderr.flush()


def _rich_progress(capture: CaptureFile) -> Any:
    """Return a Rich `Progress` with one task, the reading of the capture."""
    from rich import progress as columns
    from rich.console import Console

    time_left = (columns.TimeRemainingColumn(), "left") if capture.size else ()
    progress = columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        columns.BarColumn(),
        columns.TaskProgressColumn(),
        columns.DownloadColumn(),
        *time_left,
        console=Console(file=raw_stream(sys.stderr)),
    )
    progress.add_task(
        escape_controls(capture.name)[-30:], total=capture.size, completed=capture.bytes_read
    )
    return progress


@contextmanager
def showing_progress() -> Iterator[ExitStack]:
    """Show a progress bar for any capture that the block reads, if standard error is a terminal.

    Close the yielded stack to remove the bar before the block ends.
    """
    with ExitStack() as stack:
        if sys.stderr.isatty():
            bar = ProgressBar()
            on_progress.set(bar.update)
            stack.enter_context(shutdown.always(bar.close))
            for stream in (sys.stdout, sys.stderr):
                if stream.isatty():
                    stream.before_writing = bar.clear  # type: ignore[union-attr]
        yield stack
