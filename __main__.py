"""The `haltcross` command."""

import atexit
import gc
import os
import sys


def main() -> None:
    atexit.register(gc.freeze)  # A last collection would add a tenth of a second to every command.
    # `certify` starts the reference client for every case, and the parser is half of a start.
    if sys.argv[1:] == ["client"] and os.environ.get("HALTCROSS_PROMPTS") == "json":
        from .tools.client.adapter import answer_for_ready_file

        if answer_for_ready_file(os.environ.get("HALTCROSS_ENDPOINTS", "")):
            return
    from .tools import cli

    cli.main()


if __name__ == "__main__":
    main()
