"""`haltcross serve`: its start, its stop and its refusals."""

import signal
import socket
import stat

import pytest

from support.live import login_packet
from support.process import haltcross, refusal, serve
from support.samples import records


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_serve_writes_a_ready_file_and_sends_end_of_session_when_stopped(tmp_path, how):
    with serve(tmp_path) as served:
        assert stat.S_IMODE(served.ready_file.stat().st_mode) == 0o600
        assert served.endpoints["host"] == "127.0.0.1"
        assert "ABC" in served.endpoints["symbols"]
        login = login_packet(**served.endpoints["accounts"][0])
        with (
            socket.create_connection(served.address("ouch50"), 20) as orders,
            socket.create_connection(served.address("itch"), 20) as feed,
        ):
            for client in orders, feed:
                client.sendall(login)
                assert client.recv(3, socket.MSG_PEEK) == b"\x00\x1fA"
            served.process.send_signal(how)
            for client in orders, feed:
                with client.makefile("rb") as stream:
                    packets, rest = records(stream.read())
                assert (packets[-1], rest) == (b"Z", b"")
        assert served.process.wait(20) == 0

    assert not served.ready_file.exists()
    assert served.log.count("closed: the exchange is shutting down") == 2
    assert "Traceback" not in served.log
    for port in served.endpoints["ports"].values():
        assert f"127.0.0.1:{port}" in served.output
    assert "ALICE / secret" in served.output


def test_serve_reports_a_busy_port_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        options = ["--port", f"control={port}", "--ready-file", tmp_path / "ready.json"]
        line = refusal(haltcross("serve", "--any-ports", *options))
    assert f"port {port} (control) is already in use" in line
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.toml"], "missing.toml: no such file"),
        (["--speed", "fast"], "--speed = 'fast'"),
        (["--ready-file", "nowhere/ready.json"], "cannot write the ready file nowhere/ready.json"),
    ],
)
def test_serve_reports_bad_input_in_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross("serve", "--any-ports", *words, cwd=tmp_path))
