"""What differs between Linux, macOS and Windows. Each has a fallback, or a clear error."""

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
def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        return None


def allow_open_files(count: int) -> None:
    """As far as the system lets us. Windows has no such limit on sockets."""
    if resource := _module("resource"):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(count, hard % 2**63), hard))


def lock_folder(folder: Path) -> int:
    """Makes it if need be, and returns its descriptor. `BlockingIOError` if it is taken."""
    if not (fcntl := _module("fcntl")):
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
    """On macOS, `fsync` stops at the drive's cache."""
    if hasattr(fcntl := _module("fcntl"), "F_FULLFSYNC"):
        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def reset_on_close(sock: socket.socket | trio.socket.SocketType) -> None:
    with suppress(OSError):  # macOS refuses it once the peer has gone.
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


class ProcessTree:
    """A process that leads a session of its own, and all that it has started."""

    def __init__(self, process: trio.Process) -> None:
        self._process = process
        self._sessions = {process.pid}  # Remembered, since an orphan no longer names its parent

    def stop(self, *, by_force: bool) -> None:
        """Send SIGTERM or SIGKILL to them all. Without process groups, only the first is told."""
        if not hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                (self._process.kill if by_force else self._process.terminate)()
            return
        for group in self._groups():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL if by_force else signal.SIGTERM)

    def _groups(self) -> set[int]:
        """Find its groups. `timeout`, `setsid` and a shell's jobs each make one of their own."""
        table = _process_table()
        while True:
            members = {pid for pid, each in table.items() if each.session in self._sessions}
            sessions = {each.session for each in table.values() if each.parent in members}
            if sessions <= self._sessions:
                return {self._process.pid} | {table[pid].group for pid in members}
            self._sessions |= sessions


class _ProcessIds(NamedTuple):
    parent: int
    group: int
    session: int


def _process_table() -> dict[int, _ProcessIds]:
    """Read Linux's table of processes. Elsewhere it is empty."""
    table = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):  # It has ended meanwhile.
            _state, *ids = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            table[int(folder.name)] = _ProcessIds(*map(int, ids[:3]))
    return table


async def read_when_ready(descriptor: int, count: int) -> bytes:
    """From a pipe, a terminal or a file."""
    if not _module("fcntl"):  # Windows can wait only for sockets.
        return await trio.to_thread.run_sync(os.read, descriptor, count, abandon_on_cancel=True)
    try:
        await trio.lowlevel.wait_readable(descriptor)
    except OSError:  # A plain file cannot be waited on, and need not be.
        await trio.lowlevel.checkpoint()
    return os.read(descriptor, count)


@contextmanager
def cpu_alarm(seconds: float, ring: Callable[..., None]) -> Iterator[None]:
    """It breaks into a loop on the main thread. Elsewhere, and on Windows, it never rings."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(
        signal, "setitimer"
    ):
        yield
        return
    earlier = signal.signal(signal.SIGVTALRM, ring)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
