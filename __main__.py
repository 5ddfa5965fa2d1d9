"""The `haltcross` command."""

import atexit
import gc
import os
import signal
import sys

from .gateway.output import shutdown
from .tools.terminal import stop_signals


def main() -> None:
    stop_signals.install()
    try:
        _run_command()
    except SystemExit as ending:
        # Python's own exit would wait for a thread that reads a pipe, and let a signal kill it.
        if shutdown.is_requested and isinstance(ending.code, int):
            stop_signals.exit_now(ending.code)
        raise


def _run_command() -> None:
    atexit.register(gc.freeze)  # A last collection would add a tenth of a second to every command.
    # `certify` starts the reference client for every case, and the parser is half of a start.
    if sys.argv[1:] == ["client"] and os.environ.get("HALTCROSS_PROMPTS") == "json":
        stop_signals.stop_at_once({signal.SIGINT: 0})
        from .tools.client.adapter import answer_for_ready_file

        if answer_for_ready_file(os.environ.get("HALTCROSS_ENDPOINTS", "")):
            return
    from .tools import cli

    cli.main()


if __name__ == "__main__":
    main()
