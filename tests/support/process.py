"""The command line, run as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from support.forking import run_forked

PATIENCE_SECONDS = 500  # Just under pytest's own limit, so that the error names the command
HALTCROSS = [sys.executable, "-m", "haltcross"]


def environment():
    """Without the variables that would point a command at someone's own exchange."""
    ours = ("HALTCROSS_ENDPOINTS", "HALTCROSS_TOKEN", "FORCE_COLOR", "PYTHONPATH")
    return {name: value for name, value in os.environ.items() if name not in ours}


def haltcross(*words, cwd=None):
    return run_forked(list(map(str, words)), cwd or Path.cwd(), environment(), PATIENCE_SECONDS)


def afresh(*words, cwd=None):
    """The same in a new interpreter, so that the command has only what it imports itself."""
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    command = [*HALTCROSS, *map(str, words)]
    return subprocess.run(command, cwd=cwd, env=environment(), timeout=PATIENCE_SECONDS, **options)


def refusal(result):
    """The one line with which a command refused bad input."""
    assert (result.returncode, result.stdout) == (2, ""), result
    [line] = result.stderr.splitlines()
    return line


class Served:
    def __init__(self, process, folder):
        self.process = process
        self.folder = folder
        self.ready_file = folder / "ready.json"
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self.ready_file.exists():
            assert process.poll() is None, self.log
            assert time.monotonic() < deadline, "the server never became ready"
            time.sleep(0.01)
        self.endpoints = json.loads(self.ready_file.read_text())

    @property
    def output(self):
        return (self.folder / "serve.out").read_text()

    @property
    def log(self):
        return (self.folder / "serve.log").read_text()

    def address(self, port):
        return self.endpoints["host"], self.endpoints["ports"][port]

    def ctl(self, *words):
        return haltcross("ctl", "--ready-file", self.ready_file, *words)

    def stop(self, how=signal.SIGINT):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_SECONDS)


@contextmanager
def serve(folder, *words, command="serve"):
    """`haltcross serve` on ports that the system picks, with its files in `folder`."""
    options = ["--any-ports", "--ready-file", folder / "ready.json"]
    with (folder / "serve.out").open("w") as out, (folder / "serve.log").open("w") as log:
        process = subprocess.Popen(
            [*HALTCROSS, command, *map(str, [*options, *words])],
            stdout=out,
            stderr=log,
            env=environment(),
        )
    try:
        yield Served(process, folder)
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()
    assert "an error in haltcross itself" not in (folder / "serve.log").read_text()
