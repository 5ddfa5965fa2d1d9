"""The `haltcross` command."""

import atexit
import gc
import os
import signal
import sys

from .gateway.output import shutdown
from .tools.terminal import stop_signals


def main() -> None:
    """Install the stop signals' handlers, and run the command line.

    If the command ends after a stop signal, the process skips Python's own shutdown.
    """
    stop_signals.install()
    try:
        _run_command()
    except SystemExit as exit_request:
        # Python's own exit would wait for a thread that reads a pipe, and let a signal kill it.
        if shutdown.is_requested and isinstance(exit_request.code, int):
            stop_signals.exit_now(exit_request.code)
        raise


def _run_command() -> None:
    """Parse the arguments and run the command that they name."""
    atexit.register(gc.freeze)  # A last collection would add a tenth of a second to every command.
    # `certify` starts the reference client for every case. Loading the argument parser would be
    # half of that start-up time, so this one command line skips it.
    if sys.argv[1:] == ["client"] and os.environ.get("HALTCROSS_PROMPTS") == "json":
        stop_signals.stop_at_once(statuses={signal.SIGINT: 0})
        from .tools.client.adapter import answer_for_ready_file

        if answer_for_ready_file(os.environ.get("HALTCROSS_ENDPOINTS", "")):
            return
    if sys.argv[1:2] == ["ctl"] and _run_plain_ctl():
        return
    from .tools import cli

    cli.main()


def _run_plain_ctl() -> bool:
    """Run `ctl` without the argument parser. Return False if its arguments need that parser."""
    from .tools.control.ctl import read_plain_arguments, run_ctl
    from .tools.terminal.running import run_command

    arguments = read_plain_arguments(sys.argv[2:])
    if arguments is None:
        return False
    stop_signals.stop_at_once()
    run_command(lambda: run_ctl(arguments))
    return True


if __name__ == "__main__":
    main()
