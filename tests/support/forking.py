"""Runs the command in a process of its own that is forked with its modules already loaded.

Most of a short command's time is their import. The manual's tests start each command afresh.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

LIBRARIES = (
    "construct", "h11", "jinja2", "msgspec", "pydantic", "pytest", "rich.progress",
    "rich.table", "sortedcontainers", "starlette.routing", "trio", "typer", "typer._adapters",
)  # fmt: skip
COMMANDS = (
    "cli", "captures.auditor", "captures.decoding", "captures.orders.verdict", "captures.replay",
    "captures.report", "captures.summary", "certify.terminal", "control.words", "demo.play",
    "fuzz.terminal",
)  # fmt: skip
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([*LIBRARIES, *(f"haltcross.tools.{x}" for x in COMMANDS), __name__])


def _be_the_command(words, cwd, variables, folder):
    for number, name in enumerate((os.devnull, "out", "err")):
        os.dup2(os.open(Path(folder, name), os.O_RDWR | os.O_CREAT), number)
    sys.stdin = sys.__stdin__ = os.fdopen(0)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    gc.freeze()  # Or the first collection would copy every page that the parent has.
    sys.argv = ["haltcross", *words]
    runpy.run_module("haltcross", run_name="__main__")


def run_forked(words, cwd, variables, patience):
    """As `subprocess.run` would, with no input and both outputs captured."""
    with TemporaryDirectory() as folder:
        process = FORKS.Process(target=_be_the_command, args=(words, cwd, variables, folder))
        process.start()
        try:
            process.join(patience)
            if (status := process.exitcode) is None:
                raise subprocess.TimeoutExpired(words, patience)
        finally:
            process.kill()
            process.join()
            process.close()
        out, err = (Path(folder, name).read_text() for name in ("out", "err"))
    return subprocess.CompletedProcess(words, status, out, err)
