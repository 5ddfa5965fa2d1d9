"""Ctrl-Z on `haltcross decode FILE | less` interrupts a write, which must still be finished."""

import os
import signal
import subprocess

from support.frames import add, blocks
from support.process import HALTCROSS, environment

ORDERS = 30_000


def test_no_line_is_lost_at_a_pause_though_python_is_told_not_to_buffer(tmp_path):
    (tmp_path / "day.itch").write_bytes(blocks([add(n + 1) for n in range(ORDERS)]))
    command = [*HALTCROSS, "decode", "--json", tmp_path / "day.itch"]
    variables = environment() | {"PYTHONUNBUFFERED": "1"}
    pieces = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, env=variables) as process:
        while piece := process.stdout.read(1 << 15):
            pieces.append(piece)
            if len(pieces) < 20:  # It has far more to write than the pipe holds.
                process.send_signal(signal.SIGSTOP)
                os.waitpid(process.pid, os.WUNTRACED)
                process.send_signal(signal.SIGCONT)
    assert (process.returncode, b"".join(pieces).count(b"\n")) == (0, ORDERS)
