"""Runs a command, and turns the errors that a user can cause into a message and an exit status."""

import sys
from collections.abc import Callable

from ...engine.errors import CommandError
from . import stop_signals
from .plain_output import guard_output


def run_command(command: Callable[[], object]) -> None:
    """Run a command with its output guarded. An expected error becomes one line on standard error.

    Exit status: 0 success, 1 the thing under test failed, 2 bad usage or input.
    """
    guard_output()
    try:
        try:
            command()
        finally:
            sys.stdout.flush()
    except* BrokenPipeError:  # The reader of our output, such as `head`, has closed it.
        _discard_stdout()
        sys.exit(1)
    except* (CommandError, OSError) as group:
        from ...gateway.translation.describe import one_line

        error: BaseException = group
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        print(f"haltcross: {one_line(_error_text(error))}", file=sys.stderr)
        _discard_stdout()
        sys.exit(2)


def _error_text(error: BaseException) -> str:
    """Return an error's message. For an `OSError` that is its file and cause, with no errno."""
    if isinstance(error, OSError) and error.strerror:
        if error.filename:
            return f"{error.filename}: {error.strerror}"
        return error.strerror
    return str(error)


def _discard_stdout() -> None:
    """Discard unwritten standard output, which Python would otherwise try again as it exits."""
    stop_signals.discard_output(sys.stdout.fileno())
