"""The progress bar, on a real terminal."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

from support.process import environment, haltcross

WITHOUT_DELAY = """
from haltcross.tools.terminal import progress
progress.DELAY_SECONDS = progress.REFRESH_SECONDS = 0
from haltcross.__main__ import main
main()
"""


def test_a_terminal_gets_a_bar_that_is_cleared_and_a_pipe_gets_none(tmp_path):
    haltcross("demo", "full-day", "--itch", day := tmp_path / "day.itch")
    command = [sys.executable, "-c", WITHOUT_DELAY, "audit", day]
    piped = subprocess.run(command, env=environment(), capture_output=True)
    assert piped.stderr == b"" and b"messages checked" in piped.stdout
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(command, env=environment(), stdout=terminal, stderr=terminal):
        os.close(terminal)
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    bars, _, last = shown.rpartition(b"\r\x1b[K")
    assert b"left" in bars and b"100%" in bars
    assert last.replace(b"\r", b"") == piped.stdout
