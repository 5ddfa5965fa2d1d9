"""Runs the command line after loading its modules, and first notes the CPU time that took.

Loading takes ten times as long as reading a made-up day, and varies by more than that reading
takes. So it has to be measured in the very process that is being timed.
"""

import gc
import sys
import time
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path

from ... import cli
from ..measuring import PACKAGE

MODULES = (
    "tools.captures.auditor",
    "tools.captures.decoding",
    "tools.captures.json_lines",
    "tools.captures.replay",
    "tools.terminal.progress",
    "gateway.operator.control.app",
    "gateway.scenario_loader",
)

if __name__ == "__main__":
    note = Path(sys.argv.pop(1))
    for name in MODULES:
        import_module(f"{PACKAGE}.{name}")
    with redirect_stdout(StringIO()):  # The argument parser loads much of itself when first used.
        cli.app(["decode", "--hex", "44" + "00" * 18], standalone_mode=False)
    gc.freeze()
    note.write_text(str(time.process_time()))
    cli.main()
