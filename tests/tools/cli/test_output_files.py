"""The files that commands write: who can read them, and paths that are not regular files."""

import json
import os
import socket
import stat
import subprocess
from signal import SIGTERM

import pytest

from support.fuzzing import PYTHON, fuzz
from support.process import haltcross, refusal
from support.stopping import HANG_SECONDS, last_packet, logged_in, started, stop, wait_until

PASSWORD = "hunter2"
PRINTS_ITS_PASSWORD = *PYTHON, "-c", "import sys; sys.exit(sys.argv[1])", "{password}"
# A gateway that prints the login, and dies at the first order.
GATEWAY = """
import socket, sys
with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server:
    while True:
        with server.accept()[0] as line, line.makefile("rb") as stream:
            while body := stream.read(int.from_bytes(stream.read(2))):
                if body[:1] == b"L":
                    print(body, flush=True)
                    line.sendall(b"\\0\\x1fA" + b"%30d" % 1)
                elif body[:2] == b"UQ":
                    line.sendall(b"\\0\\x0eSQ" + bytes(11) + b"\\1")
                elif body[:2] == b"UO":
                    sys.exit(1)
"""


@pytest.fixture(autouse=True)
def _usual_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


def mode(path):
    """Return a file's permission bits."""
    return stat.S_IMODE(path.stat().st_mode)


def files_with_password(folder):
    """Return the suffix and permissions of each file that holds the password."""
    holders = [path for path in folder.iterdir() if PASSWORD.encode() in path.read_bytes()]
    return {(path.suffix, mode(path)) for path in holders}


def test_a_findings_files_are_private_and_so_are_those_of_an_earlier_run(tmp_path):
    for name in ("junit.xml", "hang-0123abcd.pcapng"):
        (tmp_path / name).write_text(PASSWORD)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    target = "--target", f"127.0.0.1:{port}", "--password", PASSWORD
    program = *PYTHON, "-c", GATEWAY, port
    fuzz(tmp_path, "gateway", "--cases", 3, "--level", "legal", *target, "--", *program)
    assert files_with_password(tmp_path) == {(".json", 0o600), (".pcapng", 0o600), (".xml", 0o600)}


def test_reports_that_quote_a_programs_password_are_private(tmp_path):
    for name in ("junit.xml", "report.html"):
        (tmp_path / name).touch()
    words = "--case", "login-logout", "--password", PASSWORD, "--report", tmp_path
    haltcross("certify", *words, "--", *PRINTS_ITS_PASSWORD)
    assert files_with_password(tmp_path) == {(".html", 0o600), (".xml", 0o600)}


def test_a_recording_and_a_ready_file_are_private_though_they_existed(tmp_path):
    recording = tmp_path / "day.pcapng"
    ready_file = tmp_path / "ready.json"
    for path in (recording, ready_file):
        path.touch(0o644)
    words = "serve", "--any-ports", "--record", recording, "--ready-file", ready_file
    with started(tmp_path, *words) as process:
        logged_in(json.loads(wait_until(ready_file.read_text, process)), "ouch50").close()
        assert (mode(recording), mode(ready_file)) == (0o600, 0o600)
        stop(process, SIGTERM)
    assert b"secret" in recording.read_bytes()
    for option in ("--pcap", "--binaryfile"):  # Others can read these.
        assert haltcross("decode", recording, option, tmp_path / "export").returncode == 0
        assert b"secret" not in (tmp_path / "export").read_bytes()


def test_serve_keeps_symbolic_links_and_the_earlier_recording(tmp_path):
    (tmp_path / "real.pcapng").write_text("earlier")
    for name in ("pcapng", "json"):
        (tmp_path / f"link.{name}").symlink_to(f"real.{name}")
    words = "serve", "--any-ports", "--record", "link.pcapng", "--ready-file", "link.json"
    with started(tmp_path, *words) as process:
        wait_until((tmp_path / "real.json").exists, process)
        assert stop(process, SIGTERM) == 0
    assert all((tmp_path / f"link.{name}").is_symlink() for name in ("pcapng", "json"))
    assert (tmp_path / "real.1.pcapng").read_text() == "earlier"
    assert mode(tmp_path / "real.pcapng") == 0o600 and not (tmp_path / "real.json").exists()


def test_pipes_that_nobody_reads_delay_neither_the_exchange_nor_its_end(tmp_path):
    for name in ("ready", "recording"):
        os.mkfifo(tmp_path / name, 0o644)
    words = "serve", "--any-ports", "--record", "recording", "--ready-file", "ready"
    with started(tmp_path, *words, stdout=subprocess.PIPE) as process:
        assert b"haltcross is open" in process.stdout.readline()
        line = logged_in(json.loads((tmp_path / "ready").read_text()), "itch")
        process.terminate()
        assert last_packet(line) == b"Z" and process.wait(HANG_SECONDS) == 0
    for name in ("ready", "recording"):
        assert (tmp_path / name).is_fifo() and mode(tmp_path / name) == 0o644
    assert "nobody read the last" in (tmp_path / "log").read_text()


def test_a_recording_that_is_read_from_a_pipe_is_whole(tmp_path):
    os.mkfifo(pipe := tmp_path / "recording")
    words = "serve", "--any-ports", "--record", pipe
    with started(tmp_path, *words, stdout=subprocess.PIPE) as process, pipe.open("rb") as reader:
        assert b"haltcross is open" in process.stdout.readline()
        process.terminate()
        (tmp_path / "copy").write_bytes(reader.read())
        assert process.wait(HANG_SECONDS) == 0
    result = haltcross("audit", tmp_path / "copy")
    assert (result.returncode, result.stderr) == (0, "")


def test_the_ready_file_may_be_an_inherited_descriptor_which_is_then_closed(tmp_path):
    reading, writing = os.pipe()
    words = "serve", "--any-ports", "--ready-file", f"/dev/fd/{writing}"
    with started(tmp_path, *words, pass_fds=[writing]) as process, os.fdopen(reading) as reader:
        os.close(writing)
        logged_in(json.load(reader), "itch").close()
        assert stop(process, SIGTERM) == 0


def test_the_ready_file_may_be_standard_output_even_if_that_is_a_file(tmp_path):
    (tmp_path / "stdout").symlink_to("/proc/self/fd/1")  # As /dev/stdout is
    with started(tmp_path, "serve", "--any-ports", "--ready-file", "stdout") as process:
        wait_until(lambda: "Ctrl-C ends" in (tmp_path / "log").read_text(), process)
        assert stop(process, SIGTERM) == 0
    endpoints, _ = json.JSONDecoder().raw_decode((tmp_path / "log").read_text())
    assert "ABC" in endpoints["symbols"] and (tmp_path / "stdout").is_symlink()


def test_a_descriptor_that_was_not_inherited_is_refused():
    line = refusal(haltcross("serve", "--any-ports", "--ready-file", "/dev/fd/99"))
    assert line.endswith("cannot write the ready file /dev/fd/99: Bad file descriptor")
