"""Runs the command line in another process, as a user does."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from support.forking import run_forked

TIMEOUT_SECONDS = 500  # Just under pytest's own limit, so that the error names the command
HALTCROSS = [sys.executable, "-m", "haltcross"]


def environment():
    """Return our environment, less what would point a command at someone's own exchange."""
    removed = ("HALTCROSS_ENDPOINTS", "HALTCROSS_TOKEN", "FORCE_COLOR", "PYTHONPATH")
    return {name: value for name, value in os.environ.items() if name not in removed}


def haltcross(*words, cwd=None):
    """Run a command in a forked process, and return its `CompletedProcess`."""
    return run_forked(list(map(str, words)), cwd or Path.cwd(), environment(), TIMEOUT_SECONDS)


def afresh(*words, cwd=None):
    """Run a command in a new interpreter, so that it has only what it imports itself."""
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    command = [*HALTCROSS, *map(str, words)]
    return subprocess.run(command, cwd=cwd, env=environment(), timeout=TIMEOUT_SECONDS, **options)


def refusal(result):
    """Check that a command refused bad input with status 2, and return its one line of error."""
    assert (result.returncode, result.stdout) == (2, ""), result
    [line] = result.stderr.splitlines()
    return line


class ServedExchange:
    """A server in a child process. Creating this waits for its ready file."""

    def __init__(self, process, folder):
        self.process = process
        self.folder = folder
        self.ready_file = folder / "ready.json"
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not self.ready_file.exists():
            assert process.poll() is None, self.log
            assert time.monotonic() < deadline, "the server never became ready"
            time.sleep(0.01)
        self.endpoints = json.loads(self.ready_file.read_text())

    @property
    def output(self):
        """What the server has written to standard output."""
        return (self.folder / "serve.out").read_text()

    @property
    def log(self):
        """What the server has written to standard error."""
        return (self.folder / "serve.log").read_text()

    def address(self, port):
        return self.endpoints["host"], self.endpoints["ports"][port]

    def ctl(self, *words):
        """Run `haltcross ctl` against this server."""
        return haltcross("ctl", "--ready-file", self.ready_file, *words)

    def stop(self, how=signal.SIGINT):
        """Send the server a signal, and return its exit status."""
        self.process.send_signal(how)
        return self.process.wait(TIMEOUT_SECONDS)


@contextmanager
def serve(folder, *words, command="serve"):
    """Run `haltcross serve` on ports that the system picks, with its files in `folder`."""
    options = ["--any-ports", "--ready-file", folder / "ready.json"]
    with (folder / "serve.out").open("w") as out, (folder / "serve.log").open("w") as log:
        process = subprocess.Popen(
            [*HALTCROSS, command, *map(str, [*options, *words])],
            stdout=out,
            stderr=log,
            env=environment(),
        )
    try:
        yield ServedExchange(process, folder)
    finally:
        process.terminate()
        try:
            process.wait(TIMEOUT_SECONDS)
        finally:
            process.kill()
    assert "an error in haltcross itself" not in (folder / "serve.log").read_text()
