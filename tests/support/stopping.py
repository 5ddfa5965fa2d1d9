"""Helpers for tests that stop a command with a signal, and check what it leaves behind."""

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
TEN_AM = 36_000 * 10**9

# A program that ignores SIGTERM, as do its three children. Those are in its own group, in another
# group and in a new session.
STUBBORN_SOURCE = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for detach in (os.getpid, os.setpgrp, os.setsid):
    if not os.fork():
        detach()
        break
with open("pids", "a") as file:
    print(os.getpid(), file=file)
time.sleep(300)
"""
STUBBORN_PROGRAM = [sys.executable, "-S", "-c", STUBBORN_SOURCE]


def wait_until(condition, process=None):
    """Poll until `condition()` is true, and return its value. Fail if `process` exits first."""
    deadline = time.monotonic() + HANG_SECONDS
    while not (result := condition()):
        assert process is None or process.poll() is None, f"it exited with {process.returncode}"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


@contextmanager
def started(folder, *words, prelude=None, **options):
    """Run a command in `folder`, with its output in `folder/log` and a temporary folder of its own.

    `prelude` is Python that runs before the command. On exit, check that nothing was left behind.
    """
    temporary = folder / "tmp"
    temporary.mkdir(exist_ok=True)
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
    """Send the process a signal, and return its exit status."""
    process.send_signal(how)
    return process.wait(HANG_SECONDS)


def has_open(process, path):
    """Return whether the process has that file open."""
    with suppress(OSError):
        return any(link.readlink() == path for link in Path(f"/proc/{process.pid}/fd").iterdir())
    return False


def is_alive(pid):
    """Return whether a process exists and is not a zombie."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def stubborn_pids(folder, process):
    """Wait for `STUBBORN_PROGRAM` and its children, and return their process ids."""
    path = folder / "pids"
    wait_until(lambda: path.exists() and path.read_text().count("\n") >= 4, process)
    return [int(word) for word in path.read_text().split()]


def endless_capture(path):
    """Write one order for ABC, one a second later, and then a billion messages about XYZ."""
    orders = [
        itch.AddOrder(1, 0, TEN_AM + n * 10**9, n + 1, "B", 100, "ABC", 10**6) for n in (0, 1)
    ]
    other = itch.encode(itch.RegShoRestriction(2, 0, TEN_AM + 2 * 10**9, "XYZ", "0"))
    rest = gzip.compress(blocks([other]) * 10**6)
    path.write_bytes(gzip.compress(blocks(map(itch.encode, orders))) + rest * 1000)
    return path


def logged_in(endpoints, port):
    """Return a socket that is logged in to a port, with its Login Accepted still unread."""
    sock = socket.create_connection((endpoints["host"], endpoints["ports"][port]), HANG_SECONDS)
    sock.sendall(login_packet(**endpoints["accounts"][0]))
    assert sock.recv(3, socket.MSG_PEEK | socket.MSG_WAITALL) == b"\x00\x1fA"
    return sock


def last_packet(sock):
    """Read a socket to its end, close it, and return the last SoupBinTCP packet."""
    with sock, sock.makefile("rb") as stream:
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
