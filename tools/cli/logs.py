"""The log on standard error, which must never stall the exchange."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Full, Queue

LINES_QUEUED_MAX = 10_000
LINE_CHARACTERS_MAX = 2000
FINISH_SECONDS = 1.0
STDERR = 2


class BackgroundHandler(logging.Handler):
    """A log handler that writes from a thread. If nobody reads, lines are dropped and counted."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: Queue[str | None] = Queue(LINES_QUEUED_MAX)  # None marks the end.
        self._dropped = 0
        self._writer = threading.Thread(target=self._write_loop, daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        line = f"{self.format(record)}\n"
        if self._dropped:
            line = f"({self._dropped:,} log lines were dropped)\n{line}"
        try:
            self._lines.put_nowait(line)
            self._dropped = 0
        except Full:
            self._dropped += 1

    def finish(self) -> None:
        """Tell the thread to stop, and wait briefly for it to write the lines that are queued."""
        try:
            self._lines.put(None, timeout=FINISH_SECONDS)
        except Full:
            return
        self._writer.join(FINISH_SECONDS)

    def _write_loop(self) -> None:
        """Write each queued line to standard error until `finish`. This runs in the thread."""
        while (line := self._lines.get()) is not None:
            data = line.encode(errors="backslashreplace")
            try:
                while data:  # Not sys.stderr, whose lock a blocked thread would hold at exit.
                    data = data[os.write(STDERR, data) :]
            except OSError:
                continue


class LineFormatter(logging.Formatter):
    """Formats each record as one short line of text, whatever a client or a file put into it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        from ...gateway.translation.describe import one_line

        line = super().formatMessage(record)
        if len(line) > LINE_CHARACTERS_MAX:
            return one_line(line[:LINE_CHARACTERS_MAX]) + "..."
        return one_line(line)


@contextmanager
def logging_to_stderr(level: int) -> Iterator[None]:
    """Send haltcross's log, from `level` up, to standard error while the block runs."""
    handler = BackgroundHandler()
    handler.setFormatter(LineFormatter("%(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("haltcross")
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        handler.finish()
