"""Writes to pipes, devices and open descriptors, which must never be replaced or removed."""

import errno
import os
import re
import stat
import threading
import time
from io import FileIO
from pathlib import Path
from queue import SimpleQueue

LINKS_MAX = 40  # Linux follows this many symbolic links in one path.
POLL_SECONDS = 0.05
STALL_SECONDS = 1.0  # A reader that takes nothing for this long is not waited for.
BACKLOG_BYTES_MAX = 64 << 20
PIECE_BYTES = 1 << 12


def is_stream(path: Path) -> bool:
    """Return whether the path leads to a pipe, a device or an open descriptor.

    A regular file counts only if the path reaches it through a descriptor, as /dev/stdout may.
    A path where nothing exists yet does not count.
    """
    if _descriptor_link(path):
        return True
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        return False


def own_descriptor(path: Path) -> int | None:
    """Return N if the path leads to this process's /dev/fd/N, as /dev/stdout does, or else None."""
    link = _descriptor_link(path)
    if link and link.parent == Path(os.path.realpath("/dev/fd")):
        return int(link.name)
    return None


def _descriptor_link(path: Path) -> Path | None:
    """Follow symbolic links until one names a descriptor, like /proc/7/fd/1, and return that one.

    Return None if the path leads to no descriptor.
    """
    for _ in range(LINKS_MAX):
        path = Path(os.path.realpath(path.parent), path.name)
        if re.fullmatch(r"(/dev|/proc/[0-9]+(/task/[0-9]+)?)/fd/[0-9]{1,9}", str(path)):
            return path
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def try_to_open(path: Path) -> int | None:
    """Return a descriptor to write to, or None if the path is a named pipe with no reader yet."""
    descriptor = own_descriptor(path)
    if descriptor is not None:
        # If it were opened again, a file would lose its position, and a socket would fail.
        return os.dup(descriptor)
    mode = path.stat().st_mode
    if stat.S_ISREG(mode):  # Another process's descriptor
        return os.open(path, os.O_WRONLY | os.O_APPEND)
    if not stat.S_ISFIFO(mode) or not hasattr(os, "O_NONBLOCK"):
        return os.open(path, os.O_WRONLY | getattr(os, "O_NOCTTY", 0))
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        if error.errno == errno.ENXIO:
            return None
        raise
    os.set_blocking(descriptor, True)
    return descriptor


class BackgroundWriter:
    """Writes to a pipe or a device from a thread, so that a slow or absent reader delays nobody."""

    def __init__(self, path: Path) -> None:
        self.error: OSError | None = None
        self._path = path
        self._descriptor = try_to_open(path)  # None until a named pipe has a reader
        self._queue = SimpleQueue[bytes | None]()  # None marks the end.
        self._queued_bytes = self._written_bytes = 0
        self._thread = threading.Thread(target=self._write_loop, daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """The number of bytes that are queued but not yet written."""
        return self._queued_bytes - self._written_bytes

    def write(self, data: bytes, /) -> int:
        """Queue `data`. Raise `OSError` if a write has failed, or if the backlog is too large."""
        if self.error:
            raise self.error
        if self.backlog > BACKLOG_BYTES_MAX:
            raise OSError(errno.ENOBUFS, f"its reader is {BACKLOG_BYTES_MAX >> 20} MiB behind")
        self._queued_bytes += len(data)
        self._queue.put(data)
        return len(data)

    def close(self) -> None:
        """Mark the end, and wait for the backlog to drain while the reader makes progress.

        The thread goes on afterwards, so a late reader still gets the rest.
        """
        self._queue.put(None)
        if self._descriptor is None:
            self._thread.join(2 * POLL_SECONDS)
        written_before = None
        while self._descriptor is not None and written_before != self._written_bytes:
            written_before = self._written_bytes
            self._thread.join(STALL_SECONDS)

    def _write_loop(self) -> None:
        """In the thread, wait for a reader, and then write all that is queued until `close`."""
        try:
            while self._descriptor is None:
                time.sleep(POLL_SECONDS)
                self._descriptor = try_to_open(self._path)
            with FileIO(self._descriptor, "w") as file:
                while (data := self._queue.get()) is not None:
                    self._write_in_pieces(file, data)
        except OSError as error:
            self.error = error

    def _write_in_pieces(self, file: FileIO, data: bytes) -> None:
        """Write all of `data`, a little at a time, so that `close` can see the progress."""
        unwritten = memoryview(data)
        while unwritten:
            count = file.write(unwritten[:PIECE_BYTES])
            if count is None:  # Whoever shares the descriptor made it non-blocking.
                time.sleep(POLL_SECONDS)
                continue
            self._written_bytes += count
            unwritten = unwritten[count:]
