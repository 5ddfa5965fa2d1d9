"""The calls that differ between Linux, macOS and Windows. Each has a fallback or a clear error."""

import os
import signal
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import trio


@cache
def _optional_module(name: str) -> Any:
    """Import a module, or return None if this system does not have it."""
    try:
        return import_module(name)
    except ImportError:
        return None


def allow_open_files(count: int) -> None:
    """Raise the process's limit on open files to `count`, or as near as the system allows."""
    resource = _optional_module("resource")
    if not resource:  # Windows has no such limit on sockets.
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:  # A negative limit means that there is none.
        new_soft = count if hard < 0 else min(count, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (new_soft, hard))


def lock_folder(folder: Path) -> int:
    """Lock a folder, creating it if need be, and return the descriptor that holds the lock.

    Raises `BlockingIOError` if the folder is already locked.
    """
    fcntl = _optional_module("fcntl")
    if not fcntl:
        raise OSError(0, "this system has no POSIX file locks. On Windows, use WSL")
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def flush_to_disk(descriptor: int) -> None:
    """Wait until all that was written to a file is on the disk."""
    fcntl = _optional_module("fcntl")
    if hasattr(fcntl, "F_FULLFSYNC"):  # On macOS, `fsync` stops at the drive's cache.
        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def reset_on_close(sock: socket.socket | trio.socket.SocketType) -> None:
    """Make closing the socket send a TCP reset in place of an orderly FIN."""
    with suppress(OSError):  # macOS refuses it once the peer has gone.
        layout = "HH" if sys.platform == "win32" else "ii"
        linger = struct.pack(layout, 1, 0)  # On, for 0 seconds
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


class ProcessTree:
    """A process that leads a POSIX session of its own, and all of its descendants."""

    def __init__(self, process: trio.Process) -> None:
        self._process = process
        self._sessions = {process.pid}  # Remembered, since an orphan no longer names its parent

    def stop(self, *, by_force: bool) -> None:
        """Send SIGTERM, or SIGKILL if `by_force`, to every process in the tree.

        On a system without process groups, only the root process is stopped.
        """
        if not hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                if by_force:
                    self._process.kill()
                else:
                    self._process.terminate()
            return
        for group in self._process_groups():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL if by_force else signal.SIGTERM)

    def _process_groups(self) -> set[int]:
        """Return the ids of the tree's process groups, and remember any new session in it.

        `timeout`, `setsid` and a shell's jobs each make a group of their own.
        """
        table = _process_table()
        while True:
            members = {pid for pid, ids in table.items() if ids.session in self._sessions}
            child_sessions = {ids.session for ids in table.values() if ids.parent in members}
            if child_sessions <= self._sessions:
                return {self._process.pid} | {table[pid].group for pid in members}
            self._sessions |= child_sessions


class _ProcessIds(NamedTuple):
    """The ids of a process's parent, process group and session."""

    parent: int
    group: int
    session: int


def _process_table() -> dict[int, _ProcessIds]:
    """Return the ids of every process by its pid, from Linux's /proc. Elsewhere it is empty."""
    table = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):  # The process has ended meanwhile.
            after_name = (folder / "stat").read_bytes().rpartition(b")")[2]
            _state, parent, group, session = after_name.split()[:4]
            table[int(folder.name)] = _ProcessIds(int(parent), int(group), int(session))
    return table


async def read_when_ready(descriptor: int, count: int) -> bytes:
    """Read up to `count` bytes from a pipe, a terminal or a file, without blocking other tasks."""
    if not _optional_module("fcntl"):  # Windows can wait only for sockets.
        return await trio.to_thread.run_sync(os.read, descriptor, count, abandon_on_cancel=True)
    try:
        await trio.lowlevel.wait_readable(descriptor)
    except OSError:  # A plain file cannot be waited on, and need not be.
        await trio.lowlevel.checkpoint()
    return os.read(descriptor, count)


@contextmanager
def cpu_alarm(seconds: float, handler: Callable[..., None]) -> Iterator[None]:
    """Call `handler` as a signal handler if the block uses `seconds` of CPU time.

    This can break into an endless loop. It does nothing on Windows, or off the main thread.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or not hasattr(signal, "setitimer"):
        yield
        return
    previous_handler = signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous_handler)
