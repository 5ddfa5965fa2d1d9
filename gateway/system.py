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
from typing import Any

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


def stop_process(process: trio.Process, *, by_force: bool) -> None:
    """With its whole group, where there are groups."""
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL if by_force else signal.SIGTERM)
        elif by_force:
            process.kill()
        else:
            process.terminate()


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
