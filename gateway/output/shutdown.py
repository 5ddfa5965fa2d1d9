"""Keeps the cleanups that must run even if a signal ends the process without unwinding it.

Only the command line handles signals: see `tools/terminal/stop_signals.py`. In any other
program, `always` is a plain `try` and `finally`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

is_requested = False  # A signal has told the process to stop.
_cleanups: dict[object, Callable[[], object]] = {}


@contextmanager
def always(cleanup: Callable[[], object]) -> Iterator[None]:
    """Run `cleanup` when the block ends, or if a stop signal ends the process before then."""
    with on_abrupt_exit(cleanup):
        try:
            yield
        finally:
            cleanup()


@contextmanager
def on_abrupt_exit(cleanup: Callable[[], object]) -> Iterator[None]:
    """Run `cleanup` only if a stop signal ends the process while the block is open."""
    key = object()
    _cleanups[key] = cleanup
    try:
        yield
    finally:
        _cleanups.pop(key, None)


def run_cleanups() -> None:
    """Run the cleanups of all open blocks, the latest first. The process must exit next."""
    while _cleanups:
        with suppress(Exception):  # One failure must not cost the others.
            _key, cleanup = _cleanups.popitem()
            cleanup()
