"""Stops any command on Ctrl-C, SIGTERM or SIGHUP.

A command is in one of two modes:

- After `stop_at_once`, a signal runs the cleanups of `gateway/output/shutdown.py` and exits.
  Nothing is raised, so it works anywhere: in a long loop, in an import or in a blocked read.
- After `stop_gracefully`, a signal is only noted, and the command shuts itself down, say with
  End of Session or a report. If that takes too long, or the user insists, it exits as above.

This module is loaded before all others, so it imports nothing heavy.
"""

import _thread
import os
import select
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from ...gateway.output import shutdown

GRACE_SECONDS = 5.0
CLEANUP_SECONDS = 2.0
# `timeout` and a closing terminal both send their signal twice, which is not the user insisting.
REPEAT_SECONDS = 1.0
WAKE_SECONDS = 0.25
STDOUT = 1
STDERR = 2


class _SignalState:
    """Whether a stop signal has come, and what the running command wants done about one."""

    def __init__(self) -> None:
        self.signal: int | None = None  # The first stop signal that came
        self.signalled_at = 0.0
        self.is_graceful = True
        self.is_waking = False  # The thread of `_keep_waking_main_thread` has been started.
        self.statuses: dict[int, int] = {}  # Exit statuses, by signal
        self.early_cleanup: Callable[[], object] | None = None
        self.listeners: list[Callable[[], object]] = []


_state = _SignalState()


def stop_signals() -> list[int]:
    """Return the numbers of the stop signals that this system has."""
    names = "SIGINT", "SIGTERM", "SIGHUP"
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def install() -> None:
    """Install the signal handlers. A signal that comes before `stop_at_once` is held until then.

    This also starts the thread that keeps a blocked call from delaying a handler.
    """
    for number in stop_signals():
        is_ignored = signal.getsignal(number) == signal.SIG_IGN
        is_under_nohup = is_ignored and signal.Signals(number).name == "SIGHUP"
        if not is_under_nohup:
            signal.signal(number, _handle_stop_signal)
    _keep_waking_main_thread()


def _keep_waking_main_thread() -> None:
    """Interrupt the main thread's blocking calls a few times a second, with a harmless signal.

    Python runs a handler only between two of its own steps. If a signal comes just before a call
    blocks, its handler waits until something interrupts that call. Python then resumes the call.
    """
    if _state.is_waking or not (hasattr(signal, "SIGURG") and hasattr(signal, "pthread_kill")):
        return
    _state.is_waking = True
    main_thread = _thread.get_ident()
    signal.signal(signal.SIGURG, lambda *_: None)  # With no handler it is ignored, as on exit.

    def wake() -> None:
        while True:
            signal.pthread_kill(main_thread, signal.SIGURG)
            time.sleep(WAKE_SECONDS)

    _call_later(WAKE_SECONDS, wake)


def stop_at_once(
    statuses: dict[int, int] | None = None, cleanup: Callable[[], object] | None = None
) -> None:
    """Let a signal end the process from now on, and end it if one has come already.

    `statuses` are exit statuses by signal. For other signals a shell sees 128 plus the number.
    `cleanup` runs only if the signal comes before `stop_gracefully`. Commands use it to remove an
    earlier run's files, which could be mistaken for this run's.
    """
    _state.statuses = statuses or {}
    _state.early_cleanup = cleanup
    _state.is_graceful = False
    if _state.signal is not None:
        exit_now()


def stop_gracefully() -> None:
    """From now on, only note a signal, and leave the command to shut itself down.

    The command must listen with `on_signal`, or be about to end anyway.
    """
    _state.is_graceful = True
    _state.early_cleanup = None


@contextmanager
def on_signal(listener: Callable[[], object]) -> Iterator[None]:
    """Call `listener` if a stop signal comes during the block, or at once if one has come.

    It is called from inside the signal handler.
    """
    _state.listeners.append(listener)
    try:
        if _state.signal is not None:
            listener()
        yield
    finally:
        _state.listeners.remove(listener)


def seconds_since_signal() -> float:
    """Return how long ago the first stop signal came, or 0 if none has."""
    return 0 if _state.signal is None else time.monotonic() - _state.signalled_at


def exit_now(status: int | None = None) -> NoReturn:
    """Run the cleanups and end the process. Call this only after a stop signal.

    With no `status`, the one that `stop_at_once` set for the signal is used. The cleanups get
    `CLEANUP_SECONDS` at most. No thread is waited for, and no memory is freed.
    """
    assert _state.signal is not None
    number = _state.signal
    if status is None:
        status = _state.statuses.get(number)
    _call_later(CLEANUP_SECONDS, lambda: _exit(number, status))
    if _state.early_cleanup:
        with suppress(OSError):
            _state.early_cleanup()
    shutdown.run_cleanups()
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # The signal may have come in the middle of a write.
            stream.flush()
    _exit(number, status)


def discard_output(descriptor: int) -> None:
    """Send all that is written to the descriptor from now on to the null device."""
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, descriptor)
    os.close(null)


def _handle_stop_signal(number: int, frame: object) -> None:
    """Handle a stop signal: exit at once, or tell the listeners and start the grace period.

    A second signal exits at once, unless it comes right after the first.
    """
    if _state.signal is not None:
        if seconds_since_signal() > REPEAT_SECONDS:
            exit_now()
        return
    _state.signalled_at = time.monotonic()
    _state.signal = number
    shutdown.is_requested = True
    _discard_blocked_output()
    if not _state.is_graceful:
        exit_now()
    _call_later(GRACE_SECONDS, _exit_after_grace_period)
    for listener in _state.listeners:
        listener()


def _discard_blocked_output() -> None:
    """Discard standard output and error if they are blocked.

    This frees a `print` that waits on a full pipe or a paused terminal.
    """
    for descriptor in (STDOUT, STDERR):
        with suppress(OSError):  # Windows can select only sockets.
            if not _is_writable(descriptor, within_seconds=0.1):
                discard_output(descriptor)


def _is_writable(descriptor: int, *, within_seconds: float) -> bool:
    _, writable, _ = select.select([], [descriptor], [], within_seconds)
    return bool(writable)


def _exit_after_grace_period() -> None:
    """Say that the command did not shut down within the grace period, and exit."""
    with suppress(OSError):
        if _is_writable(STDERR, within_seconds=0):
            text = f"haltcross: it had not finished {GRACE_SECONDS:g} s after the signal\n"
            os.write(STDERR, text.encode())
    exit_now()


def _call_later(seconds: float, function: Callable[[], object]) -> None:
    """Call `function` from a new thread after a delay. This is safe in a signal handler."""

    def wait_and_call() -> None:
        time.sleep(seconds)
        function()

    with suppress(RuntimeError):  # There is no room for a thread.
        _thread.start_new_thread(wait_and_call, ())  # `threading` takes locks, unsafe in a handler.


def _exit(number: int, status: int | None) -> NoReturn:
    """End the process with `status`, or if that is None, as signal `number` would end it."""
    if status is None and number != signal.SIGINT:
        # Dying of the signal itself tells a service manager that this was no failure.
        with suppress(ValueError):  # Only the main thread may change a handler.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
    os._exit(128 + number if status is None else status)
