"""Commands that are started in order to be stopped, and what they leave behind."""

import gzip
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from haltcross.protocol import itch
from support.frames import blocks
from support.live import login_packet
from support.process import HALTCROSS, environment
from support.samples import records

HANG_SECONDS = 120
TEN = 36_000 * 10**9

# It ignores SIGTERM, as do its children, which are in its group, another group and a new session.
FAMILY = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for move in (os.getpid, os.setpgrp, os.setsid):
    if not os.fork():
        move()
        break
with open("pids", "a") as file:
    print(os.getpid(), file=file)
time.sleep(300)
"""
STUBBORN_PROGRAM = [sys.executable, "-S", "-c", FAMILY]


def wait_until(condition, process=None):
    deadline = time.monotonic() + HANG_SECONDS
    while not (found := condition()):
        assert process is None or process.poll() is None, f"it exited with {process.returncode}"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


@contextmanager
def started(folder, *words, prelude=None, **options):
    """Run a command in `folder`, with its output in `folder/log` and a temporary folder of its own.

    `prelude` is Python that runs before the command. On exit, check that nothing was left behind.
    """
    (temporary := folder / "tmp").mkdir(exist_ok=True)
    script = f"{prelude}\nfrom haltcross.__main__ import main\nmain()"
    command = [sys.executable, "-c", script] if prelude else HALTCROSS
    with (folder / "log").open("w") as log:
        streams = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log} | options
        variables = environment() | {"TMPDIR": str(temporary)}
        process = subprocess.Popen(
            [*command, *map(str, words)], cwd=folder, env=variables, **streams
        )
    with process:
        try:
            yield process
        finally:
            process.kill()
    text = (folder / "log").read_text(errors="replace")
    assert not any(word in text for word in ("Traceback", "Fatal", "Exception ignored")), text
    assert [*temporary.iterdir(), *folder.rglob("*.part")] == []


def stop(process, how):
    """Return the exit status."""
    process.send_signal(how)
    return process.wait(HANG_SECONDS)


def has_open(process, path):
    with suppress(OSError):
        return any(each.readlink() == path for each in Path(f"/proc/{process.pid}/fd").iterdir())
    return False


def is_alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def family_in(folder, process):
    """Wait for `STUBBORN_PROGRAM` and its children, and return their process ids."""
    path = folder / "pids"
    wait_until(lambda: path.exists() and path.read_text().count("\n") >= 4, process)
    return [int(word) for word in path.read_text().split()]


def endless_capture(path):
    """Write one order for ABC, one a second later, and then a billion messages about XYZ."""
    orders = [itch.AddOrder(1, 0, TEN + n * 10**9, n + 1, "B", 100, "ABC", 10**6) for n in (0, 1)]
    other = itch.encode(itch.RegShoRestriction(2, 0, TEN + 2 * 10**9, "XYZ", "0"))
    rest = gzip.compress(blocks([other]) * 10**6)
    path.write_bytes(gzip.compress(blocks(map(itch.encode, orders))) + rest * 1000)
    return path


def logged_in(endpoints, port):
    line = socket.create_connection((endpoints["host"], endpoints["ports"][port]), HANG_SECONDS)
    line.sendall(login_packet(**endpoints["accounts"][0]))
    assert line.recv(3, socket.MSG_PEEK | socket.MSG_WAITALL) == b"\x00\x1fA"
    return line


def last_packet(line):
    with line, line.makefile("rb") as stream:
        packets, rest = records(stream.read())
    assert rest == b""
    return packets[-1]


def full_pipe():
    """Return the two ends of a pipe on which the next write will wait."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    return reading, writing
