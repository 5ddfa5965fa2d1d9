"""A bar with the time left, on a terminal, while a capture is read."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...gateway.captures.files import CaptureFile, on_progress
from ...gateway.output import shutdown
from .plain_output import plain, unguarded

DELAY_SECONDS = 0.5  # A short run shows no bar.
REFRESH_SECONDS = 0.2
CLEAR_LINE = "\r\x1b[K"


class Bar:
    """It draws only when it is told to, so that it never comes between another's lines."""

    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY_SECONDS
        self._progress: Any = None
        self._capture: CaptureFile | None = None
        self._is_drawn = False

    def update(self, capture: CaptureFile) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + REFRESH_SECONDS
        if capture is not self._capture:
            self._capture, self._progress = capture, _progress(capture)
        progress, console = self._progress, self._progress.console
        progress.update(progress.task_ids[0], completed=capture.bytes_read)
        with console.capture() as drawn:
            console.print(progress.get_renderable(), width=console.width - 1)
        self._write(drawn.get().splitlines()[0])

    def clear(self) -> None:
        if self._is_drawn:
            self._write("")

    def _write(self, text: str) -> None:
        self._is_drawn = bool(text)
        unguarded(sys.stderr).write(CLEAR_LINE + text)
        sys.stderr.flush()


def _progress(capture: CaptureFile) -> Any:
    from rich import progress as columns
    from rich.console import Console

    left = (columns.TimeRemainingColumn(), "left") if capture.size else ()
    progress = columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        *(columns.BarColumn(), columns.TaskProgressColumn(), columns.DownloadColumn(), *left),
        console=Console(file=unguarded(sys.stderr)),
    )
    progress.add_task(plain(capture.name)[-30:], total=capture.size, completed=capture.bytes_read)
    return progress


@contextmanager
def showing_progress() -> Iterator[ExitStack]:
    """Closing the stack ends it early."""
    with ExitStack() as stack:
        if sys.stderr.isatty():
            bar, shared = Bar(), [each for each in (sys.stdout, sys.stderr) if each.isatty()]
            is_showing = [True]
            on_progress.set(lambda capture: bar.update(capture) if is_showing else None)
            stack.callback(is_showing.clear)
            stack.enter_context(shutdown.always(bar.clear))
            for stream in shared:
                stream.before_writing = bar.clear  # type: ignore[union-attr]
        yield stack
