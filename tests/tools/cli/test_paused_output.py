"""Ctrl-Z on `haltcross decode FILE | less` interrupts a write, which must still be finished."""

import os
import signal
import subprocess

from haltcross.protocol import itch
from haltcross.protocol.codec import encode
from support.process import HALTCROSS, environment

ORDERS = 30_000


def test_no_line_is_lost_at_a_pause_though_python_is_told_not_to_buffer(tmp_path):
    orders = (encode(itch.AddOrder(1, 0, n, n, "B", 100, "ABC", 1)) for n in range(1, ORDERS + 1))
    (tmp_path / "day.itch").write_bytes(b"".join(len(x).to_bytes(2) + x for x in orders))
    command = [*HALTCROSS, "decode", "--json", tmp_path / "day.itch"]
    variables, pieces = environment() | {"PYTHONUNBUFFERED": "1"}, []
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, env=variables) as process:
        while piece := process.stdout.read(1 << 15):
            pieces.append(piece)
            if len(pieces) < 20:  # It has far more to write than the pipe holds.
                process.send_signal(signal.SIGSTOP)
                os.waitpid(process.pid, os.WUNTRACED)
                process.send_signal(signal.SIGCONT)
    assert (process.returncode, b"".join(pieces).count(b"\n")) == (0, ORDERS)
