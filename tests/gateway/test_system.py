"""Behaviour on Windows and macOS, as far as Linux can imitate them."""

import errno
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from haltcross.gateway import system
from support.needs import CHECKOUT
from support.process import environment

# Trio and subprocess come first, since on Linux they need what they would not on Windows.
WITHOUT_POSIX = """
import os, signal, subprocess, sys, trio
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "pwd", "grp"]))
del os.killpg, os.pread, os.pwrite, os.O_DIRECTORY, signal.setitimer
from haltcross.__main__ import main
main()
"""


def without_posix(folder, *words):
    """Start a command with the POSIX-only modules and calls taken away, as on Windows."""
    command = [sys.executable, "-c", WITHOUT_POSIX, *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, cwd=folder, env=environment(), text=True, **pipes)


def test_the_demo_runs_without_posix_modules(tmp_path):
    assert "1,000 shares at $122.00" in without_posix(tmp_path, "demo").communicate()[0]


def test_the_server_runs_without_posix_modules(tmp_path):
    with without_posix(tmp_path, "serve", "--any-ports", "--record", "a.pcapng") as server:
        try:
            line = next(text for text in server.stdout if "OUCH 5.0" in text)
            port = int(line.split(":")[1].split()[0])
            with socket.create_connection(("127.0.0.1", port), 20) as alice:
                alice.sendall(b"\0/LALICE secret    " + b"1".rjust(30))
                assert alice.recv(3, socket.MSG_WAITALL) == b"\0\x1fA"
        finally:
            server.terminate()
        assert "Traceback" not in server.communicate()[0] and server.returncode == 0


def test_a_journal_is_refused_without_posix_file_locks(tmp_path):
    server = without_posix(tmp_path, "serve", "--any-ports", "--journal", "day")
    [line] = server.communicate()[0].splitlines()
    assert server.returncode == 2 and "no POSIX file locks" in line
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_flushes_the_drives_own_cache_if_it_can(monkeypatch, is_supported):
    calls = []

    def fcntl(descriptor, request):
        calls.append((descriptor, request))
        if not is_supported:
            raise OSError(errno.ENOTSUP, "not on this file system")

    macos_fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=fcntl)
    monkeypatch.setattr(system, "_optional_module", lambda _: macos_fcntl)
    monkeypatch.setattr(system.os, "fsync", calls.append)
    system.flush_to_disk(7)
    if is_supported:
        assert calls == [(7, 51)]
    else:
        assert calls == [(7, 51), 7]  # It fell back to `fsync`.


def test_reset_on_close_ignores_the_error_that_macos_gives_once_the_peer_has_gone():
    asked = []

    def refuse(_, option, __):
        asked.append(option)
        raise OSError(errno.EINVAL, "the peer has gone")

    system.reset_on_close(SimpleNamespace(setsockopt=refuse))
    assert asked == [socket.SO_LINGER]


def test_only_the_system_module_uses_posix_only_calls():
    words = "import fcntl", "import resource", "SO_LINGER", "os.fsync", "killpg", "setitimer"
    users = set()
    for top in ("gateway", "protocol", "tools"):
        for path in (CHECKOUT / top).rglob("*.py"):
            source = path.read_text()
            if any(word in source for word in words):
                users.add(path.name)
    benchmarks = {path.name for path in (CHECKOUT / "tools/bench").rglob("*.py")}
    assert users - benchmarks == {"system.py"}
