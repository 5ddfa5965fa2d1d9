"""Runs `haltcross` in a process that is forked with its modules already loaded.

Most of a short command's time goes on imports. The manual's tests start each command afresh.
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
TOOL_MODULES = (
    "cli", "captures.auditor", "captures.decoding", "captures.orders.verdict", "captures.replay",
    "captures.report", "captures.summary", "certify.run", "control.words", "demo.play",
    "fuzz.terminal",
)  # fmt: skip
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [*LIBRARIES, *(f"haltcross.tools.{module}" for module in TOOL_MODULES), __name__]
)


def _run_as_haltcross(words, cwd, variables, folder):
    """In the forked process, run the command line, with its output in `folder/out` and `err`."""
    for number, name in enumerate((os.devnull, "out", "err")):
        os.dup2(os.open(Path(folder, name), os.O_RDWR | os.O_CREAT), number)
    sys.stdin = sys.__stdin__ = os.fdopen(0)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    gc.freeze()  # Or the first collection would copy every page that the parent has.
    sys.argv = ["haltcross", *words]
    runpy.run_module("haltcross", run_name="__main__")


def run_forked(words, cwd, variables, timeout):
    """Run `haltcross` and return what `subprocess.run` would, with both outputs captured."""
    with TemporaryDirectory() as folder:
        process = FORKS.Process(target=_run_as_haltcross, args=(words, cwd, variables, folder))
        process.start()
        try:
            process.join(timeout)
            status = process.exitcode
            if status is None:
                raise subprocess.TimeoutExpired(words, timeout)
        finally:
            process.kill()
            process.join()
            process.close()
        out = Path(folder, "out").read_text()
        err = Path(folder, "err").read_text()
    return subprocess.CompletedProcess(words, status, out, err)
