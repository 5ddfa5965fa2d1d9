"""Ctrl-C, SIGTERM and SIGHUP, in each command and at each stage of it."""

import fcntl
import json
import os
import pty
import shutil
import socket
import subprocess
import termios
from itertools import product
from signal import SIG_IGN, SIGHUP, SIGINT, SIGTERM, signal

import pytest
from junitparser import JUnitXml

from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.captures.timeline import timelines_in
from support.fuzzing import PYTHON, SUPPORT, case_of, findings_in
from support.needs import CHECKOUT
from support.process import haltcross
from support.samples import records
from support.stopping import (
    HANG_SECONDS,
    STUBBORN_PROGRAM,
    endless_capture,
    full_pipe,
    has_open,
    is_alive,
    last_packet,
    logged_in,
    started,
    stop,
    stubborn_pids,
    wait_until,
)

pytestmark = pytest.mark.long

SIGNALS = SIGTERM, SIGHUP, SIGINT
STATUS_AFTER = {SIGINT: 130, SIGTERM: -SIGTERM, SIGHUP: -SIGHUP}  # A shell shows 128 + the signal.
STORED = CHECKOUT / "tests" / "fixtures" / "format-1"
PLAIN_CLIENT = *PYTHON, SUPPORT / "plain_client.py", "--host", "{host}", "--itch", "{itch}"
SERVER_OPTIONS = "--any-ports --ready-file ready.json"
# A busy machine must not decide whether an ending is graceful, and a hang must not pass for one.
NO_TIME_LIMIT = """
from haltcross.tools.terminal import stop_signals
stop_signals.GRACE_SECONDS = 10**6
"""


def by_each_signal(*commands):
    """Pair each command with every signal."""
    cases = [
        pytest.param(command, how, id=f"{command}-{how.name}")
        for command, how in product(commands, SIGNALS)
    ]
    return pytest.mark.parametrize(("command", "how"), cases)


def signal_at(module, function, how=SIGTERM):
    """Return a prelude with which the command signals itself as it calls the function."""
    return f"""{NO_TIME_LIMIT}
import signal, haltcross.{module} as module
def signalling(*arguments, original=module.{function}, **options):
    signal.raise_signal({int(how)})
    return original(*arguments, **options)
module.{function} = signalling
"""


@pytest.fixture(scope="module")
def endless(tmp_path_factory):
    return endless_capture(tmp_path_factory.mktemp("capture") / "day.itch.gz")


def wait_for_endpoints(folder, process):
    """Wait for the ready file, and return its contents."""
    wait_until((folder / "ready.json").exists, process)
    return json.loads((folder / "ready.json").read_text())


def names_in(folder):
    """Return the names of the files in a folder, apart from those that `started` makes."""
    return {path.name for path in folder.iterdir()} - {"log", "tmp"}


def has_timeline(path):
    """Return whether a recording holds its timeline, which is written as the exchange stops."""
    list((capture := CaptureFile(path)).items())
    return len(timelines_in(capture.reader.comments)) == 1


def errors_in(junit):
    """Return the number of errors in a JUnit report."""
    return sum(suite.errors for suite in JUnitXml.fromfile(str(junit)))


@by_each_signal(
    f"serve {SERVER_OPTIONS} --record day.pcapng --symbol NONE --capture",
    f"replay {SERVER_OPTIONS} --symbol NONE",
)
def test_a_server_stops_in_its_first_search_and_leaves_no_ready_file(
    tmp_path, endless, command, how
):
    (tmp_path / "ready.json").write_text("of a run that was killed")
    with started(tmp_path, *command.split(), endless, prelude=NO_TIME_LIMIT) as process:
        wait_until(lambda: has_open(process, endless), process)
        assert stop(process, how) == 0
    assert names_in(tmp_path) == set()


@by_each_signal(
    "decode --binaryfile out", "replay --orders", "audit",
    "decode --pcap out", "decode --binaryfile out.gz", "decode --summary",
    "decode --symbol NONE", "decode --json --symbol NONE", "decode --csv --type E",
    "report --symbol ABC",
)  # fmt: skip
def test_a_reader_of_captures_stops_and_keeps_the_earlier_export(tmp_path, endless, command, how):
    (tmp_path / "out").write_text("earlier")
    with started(tmp_path, *command.split(), endless) as process:
        wait_until(lambda: has_open(process, endless), process)
        if "out" in command:
            wait_until(lambda: list(tmp_path.glob("*.part")), process)
        assert stop(process, how) == STATUS_AFTER[how]
    assert names_in(tmp_path) == {"out"} and (tmp_path / "out").read_text() == "earlier"


@by_each_signal("demo --itch out long.toml")
def test_the_demo_leaves_no_part_of_a_feed(tmp_path, endless, command, how):
    (tmp_path / "long.toml").write_text(f'capture = "{endless}"\nend = "16:00:00"')
    with started(tmp_path, *command.split()) as process:
        wait_until(lambda: list(tmp_path.glob("*.part")), process)
        assert stop(process, how) == STATUS_AFTER[how]
    assert names_in(tmp_path) == {"long.toml"}


@by_each_signal("decode", f"replay {SERVER_OPTIONS}", "audit", "serve", "demo", "fuzz repeat")
def test_a_command_stops_while_it_waits_for_input(tmp_path, command, how):
    os.mkfifo(pipe := tmp_path / "pipe")
    with started(tmp_path, *command.split(), pipe) as process, pipe.open("wb"):
        is_server = command.startswith(("serve", "replay"))
        assert stop(process, how) == (0 if is_server else STATUS_AFTER[how])


@by_each_signal("ctl status --address")
def test_ctl_stops_while_it_waits_for_the_reply(tmp_path, command, how):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(HANG_SECONDS)
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with started(tmp_path, *command.split(), address) as process, silent.accept()[0]:
            assert stop(process, how) == STATUS_AFTER[how]


def test_a_signal_that_came_just_before_a_blocking_call_still_stops_the_command(tmp_path):
    """`interrupt_main` leaves the same state: a handler that is due, and a call that goes on."""
    prelude = """
import _thread, signal, sys, threading, time
def mark_the_signal():
    open("go").read()
    main = threading.main_thread().ident
    while sys._current_frames()[main].f_code.co_name != "readinto":
        time.sleep(0.005)
    _thread.interrupt_main(signal.SIGTERM)
threading.Thread(target=mark_the_signal, daemon=True).start()
"""
    os.mkfifo(tmp_path / "go")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(HANG_SECONDS)
        words = "ctl", "status", "--address", f"127.0.0.1:{silent.getsockname()[1]}"
        with started(tmp_path, *words, prelude=prelude) as process, silent.accept()[0] as line:
            assert line.recv(3) == b"GET"
            (tmp_path / "go").write_text("")
            assert process.wait(HANG_SECONDS) == STATUS_AFTER[SIGTERM]


def test_a_replay_ends_its_sessions_while_its_input_is_idle(tmp_path):
    haltcross("demo", "--itch", day := tmp_path / "day.itch")
    with started(tmp_path, "replay", "-", "--speed", "max", *SERVER_OPTIONS.split()) as process:
        process.stdin.write(day.read_bytes())
        process.stdin.flush()
        line = logged_in(wait_for_endpoints(tmp_path, process), "itch")
        process.send_signal(SIGHUP)
        assert last_packet(line) == b"Z" and process.wait(HANG_SECONDS) == 0


def test_a_stop_in_the_rewriting_of_a_journal_leaves_the_folder_as_it_was(tmp_path):
    shutil.copytree(STORED / "corrected", folder := tmp_path / "kept")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    prelude = signal_at("gateway.sequencing.journal_file", "JournalFile.finish_beginning")
    words = "serve", folder / "day.toml", "--journal", folder, *SERVER_OPTIONS.split()
    with started(tmp_path, *words, prelude=prelude) as process:
        assert process.wait(HANG_SECONDS) == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert names_in(tmp_path) == {"kept"}


@by_each_signal(f"serve {SERVER_OPTIONS} --record day.pcapng")
def test_a_doubled_signal_still_gives_end_of_session_and_a_whole_recording(tmp_path, command, how):
    with started(tmp_path, *command.split(), prelude=NO_TIME_LIMIT) as process:
        line = logged_in(wait_for_endpoints(tmp_path, process), "ouch50")
        process.send_signal(how)
        process.send_signal(SIGINT)
        assert last_packet(line) == b"Z" and process.wait(HANG_SECONDS) == 0
    assert names_in(tmp_path) == {"day.pcapng"} and has_timeline(tmp_path / "day.pcapng")


@by_each_signal(f"serve {SERVER_OPTIONS} --record day.pcapng --speed 0 --symbol ABC --capture")
def test_an_advance_that_searches_a_capture_ends_with_end_of_session(
    tmp_path, endless, command, how
):
    prelude = f"""{NO_TIME_LIMIT}
import pathlib, signal
from haltcross.gateway.captures.files import CaptureFile
def chunks(self, *arguments, original=CaptureFile._read_chunks):
    for chunk in original(self, *arguments):
        if pathlib.Path("advancing").exists() and not stop_signals.seconds_since_signal():
            signal.raise_signal({int(how)})
        yield chunk
CaptureFile._read_chunks = chunks
"""
    with started(tmp_path, *command.split(), endless, prelude=prelude) as process:
        endpoints = wait_for_endpoints(tmp_path, process)
        lines = [logged_in(endpoints, port) for port in ("ouch50", "itch")]
        (tmp_path / "advancing").touch()
        haltcross("ctl", "--ready-file", tmp_path / "ready.json", "advance", "--by", 60)
        assert list(map(last_packet, lines)) == [b"Z", b"Z"] and process.wait(HANG_SECONDS) == 0
    assert not (tmp_path / "ready.json").exists() and has_timeline(tmp_path / "day.pcapng")


def test_a_backlog_on_moldudp64_does_not_delay_the_end_and_shows_as_a_gap(tmp_path):
    haltcross("demo", "--itch", day := tmp_path / "day.itch")
    prelude = f"""{NO_TIME_LIMIT}
from haltcross.gateway.captures.replay import CaptureReplay
CaptureReplay.MOLD_PACKETS_PER_TURN = 0
"""
    count = len(records(day.read_bytes())[0])

    def published_count():
        status = haltcross("ctl", "--ready-file", tmp_path / "ready.json", "status")
        return json.loads(status.stdout)["itch_sequence"]

    with socket.socket(type=socket.SOCK_DGRAM) as line:
        line.bind(("127.0.0.1", 0))
        line.settimeout(HANG_SECONDS)
        words = "replay", day, "--speed", "max", "--mold", f"127.0.0.1:{line.getsockname()[1]}"
        with started(tmp_path, *words, *SERVER_OPTIONS.split(), prelude=prelude) as process:
            wait_for_endpoints(tmp_path, process)
            wait_until(lambda: published_count() == count, process)
            assert stop(process, SIGTERM) == 0
        while (packet := line.recv(2000)).endswith(b"\0\0"):  # A heartbeat
            pass
    assert packet[10:] == (count + 1).to_bytes(8) + b"\xff\xff"
    assert f"the last {count:,} messages were not sent" in (tmp_path / "log").read_text()


def test_a_hang_up_is_ignored_under_nohup(tmp_path):
    options = {"preexec_fn": lambda: signal(SIGHUP, SIG_IGN)}
    with started(tmp_path, "serve", *SERVER_OPTIONS.split(), **options) as process:
        endpoints = wait_for_endpoints(tmp_path, process)
        process.send_signal(SIGHUP)
        assert haltcross("ctl", "--ready-file", tmp_path / "ready.json", "status").returncode == 0
        logged_in(endpoints, "itch").close()
        assert stop(process, SIGTERM) == 0


def test_ctrl_c_stops_a_server_on_a_system_without_sighup(tmp_path):
    prelude = "import signal\ndel signal.SIGHUP"
    with started(tmp_path, "serve", *SERVER_OPTIONS.split(), prelude=prelude) as process:
        wait_for_endpoints(tmp_path, process)
        assert stop(process, SIGINT) == 0


@by_each_signal("client --ready-file ready.json")
def test_the_client_stops_at_its_prompt(tmp_path, command, how):
    with started(tmp_path, "serve", *SERVER_OPTIONS.split()) as server:
        wait_for_endpoints(tmp_path, server)
        with started(tmp_path, *command.split(), stdout=subprocess.PIPE) as client:
            assert b"You can type" in client.stdout.readline()
            assert stop(client, how) == (0 if how == SIGINT else -how)
        stop(server, how)


def program_command(command):
    """Return a command's words, with a free port for `{target}`, and the stubborn program last."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        target = f"127.0.0.1:{spare.getsockname()[1]}"
    return [*command.format(target=target).split(), "--", *STUBBORN_PROGRAM]


@by_each_signal(
    "certify --case login-logout --report out",
    "fuzz gateway --target {target} --report out",
    *(f"{run} --report out" for run in ("certify --watch", "fuzz client", "fuzz client --adapter")),
)
def test_a_stopped_run_ends_the_program_with_its_children_and_reports(tmp_path, command, how):
    with started(tmp_path, *program_command(command), prelude=NO_TIME_LIMIT) as process:
        pids = stubborn_pids(tmp_path, process)
        assert stop(process, how) == 1
    wait_until(lambda: not any(map(is_alive, pids)))
    assert errors_in(tmp_path / "out" / "junit.xml") > 0


@by_each_signal("fuzz repeat finding.json")
def test_a_stopped_repeat_ends_the_program_and_gives_no_verdict(tmp_path, command, how):
    shutil.copy(STORED / "finding.json", tmp_path)
    with started(tmp_path, *program_command(command), prelude=NO_TIME_LIMIT) as process:
        pids = stubborn_pids(tmp_path, process)
        assert stop(process, how) == STATUS_AFTER[how]
    wait_until(lambda: not any(map(is_alive, pids)))
    assert "Nothing was tested" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("limit", ["GRACE_SECONDS", "REPEAT_SECONDS"])
def test_an_ending_that_hangs_is_cut_short_by_the_time_limit_or_a_second_signal(tmp_path, limit):
    prelude = f"""{NO_TIME_LIMIT}
import pathlib, time
from haltcross.tools.harness.program.process import ChildProcess
def hang(self):
    pathlib.Path("hanging").touch()
    time.sleep(300)
ChildProcess.stop = hang
stop_signals.{limit} = 0
"""
    words = program_command("fuzz client --report out")
    with started(tmp_path, *words, prelude=prelude) as process:
        pids = stubborn_pids(tmp_path, process)
        process.send_signal(SIGTERM)
        if limit == "REPEAT_SECONDS":
            wait_until((tmp_path / "hanging").exists, process)
            process.send_signal(SIGINT)
        assert process.wait(HANG_SECONDS) in (-SIGTERM, 128 + SIGTERM)
    wait_until(lambda: not any(map(is_alive, pids)))


@pytest.mark.parametrize("command", ["certify --case login-logout", "fuzz client"])
def test_a_run_whose_terminal_hangs_up_still_reports(tmp_path, command):
    screen, terminal = pty.openpty()
    options = dict.fromkeys(("stdin", "stdout", "stderr"), terminal) | {
        "start_new_session": True,
        "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    }
    words = program_command(f"{command} --report out")
    with started(tmp_path, *words, prelude=NO_TIME_LIMIT, **options) as process:
        os.close(terminal)
        pids = stubborn_pids(tmp_path, process)
        os.close(screen)
        assert process.wait(HANG_SECONDS) == 1
    wait_until(lambda: not any(map(is_alive, pids)))
    assert errors_in(tmp_path / "out" / "junit.xml") > 0


def test_a_run_still_reports_if_the_same_ctrl_c_has_ended_its_reader(tmp_path):
    words = program_command("certify --case login-logout --report out")
    with started(tmp_path, *words, prelude=NO_TIME_LIMIT, stdout=subprocess.PIPE) as process:
        stubborn_pids(tmp_path, process)
        process.stdout.close()
        assert stop(process, SIGINT) == 1
    assert "Not ready" in (tmp_path / "out" / "report.html").read_text()


def test_a_server_stops_while_its_banner_waits_on_a_full_pipe(tmp_path):
    ends = full_pipe()
    words = "serve", *SERVER_OPTIONS.split()
    with started(tmp_path, *words, prelude=NO_TIME_LIMIT, stdout=ends[1]) as process:
        wait_for_endpoints(tmp_path, process)
        assert stop(process, SIGTERM) == 0
    for end in ends:
        os.close(end)
    assert names_in(tmp_path) == set()


def test_a_stop_while_shrinking_keeps_the_finding_whole(tmp_path):
    case = case_of("itch", "unknown message type")
    words = "fuzz", "client", "--seed", 1, "--use", "itch", "--case", case, "--report", "out"
    prelude = signal_at("tools.fuzz.reproducer", "shrink")
    with started(
        tmp_path, *words, "--", *PLAIN_CLIENT, "--then", "exit", prelude=prelude
    ) as process:
        assert process.wait(HANG_SECONDS) == 1
    [finding] = findings_in(tmp_path / "out")
    assert finding["kind"] == "crash" and finding["path"].with_suffix(".pcapng").exists()
    assert errors_in(tmp_path / "out" / "junit.xml") == 1


def test_a_stopped_drill_is_incomplete_though_its_only_check_has_passed_so_far(tmp_path):
    words = (
        "certify",
        "--watch",
        "--case",
        "login.itch",
        "--",
        *PLAIN_CLIENT,
        "--login",
        "BROKERsecret",
    )
    prelude = signal_at("tools.certify.watch.session", "DrillSession.sleep")
    with started(tmp_path, *words, prelude=prelude) as process:
        assert process.wait(HANG_SECONDS) == 1
    assert "Incomplete: 1 passed" in (tmp_path / "certification" / "report.html").read_text()


def test_a_signal_does_not_cut_the_writing_of_the_reports_short(tmp_path):
    prelude = signal_at("tools.certify.reports", "write_file")
    with started(
        tmp_path, "certify", "--case", "login-logout", "--", "true", prelude=prelude
    ) as process:
        assert process.wait(HANG_SECONDS) == 1
    assert names_in(tmp_path / "certification") >= {"junit.xml", "report.html"}


@pytest.mark.parametrize(
    ("command", "left"),
    [("certify", set()), ("certify --watch", set()), ("fuzz gateway", {"report.html"})],
)
def test_a_stop_before_the_options_are_read_leaves_no_earlier_verdict(tmp_path, command, left):
    (folder := tmp_path / "out").mkdir()
    for name in ("junit.xml", "report.html"):
        (folder / name).write_text("Ready")
    words = *command.split(), "--report", folder
    with started(
        tmp_path, *words, prelude=signal_at("tools.terminal.running", "guard_output")
    ) as process:
        assert process.wait(HANG_SECONDS) == -SIGTERM
    assert names_in(folder) == left


def test_a_report_leaves_no_page_of_an_earlier_run_or_of_a_stopped_one(tmp_path):
    haltcross("demo", "--itch", day := tmp_path / "day.itch")
    (folder := tmp_path / "out").mkdir()
    stale, others = "ABC-09-100000-Halt.html", {"ABC-W-01-100000-Halt.html", "ABC-notes.html"}
    for name in (stale, *others):
        (folder / name).touch()
    words = "report", day, "--symbol", "ABC", "--report", folder
    assert haltcross(*words).returncode == 0
    assert names_in(folder) > others and stale not in names_in(folder)
    with started(
        tmp_path, *words, prelude=signal_at("tools.captures.report", "SymbolReport.__init__")
    ) as process:
        assert process.wait(HANG_SECONDS) == -SIGTERM
    assert names_in(folder) == others


def test_a_run_removes_the_captures_of_an_earlier_one_and_no_other_file(tmp_path):
    def certify(*words):
        return haltcross("certify", "--report", tmp_path, *words, "--", "true").returncode

    assert certify("--case", "heartbeats") == 1
    shutil.copy(tmp_path / "heartbeats.ouch50.pcapng", tmp_path / "kept.pcapng")
    shutil.copy(STORED / "recording.pcapng", tmp_path / "mine.itch.pcapng")
    before = names_in(tmp_path)
    assert (certify("--case", "no-such-case"), certify("--list")) == (2, 0)
    assert names_in(tmp_path) == before
    assert certify("--case", "login-logout") == 1
    new = {"login-logout.ouch50.pcapng"}
    assert names_in(tmp_path) == before - {"heartbeats.ouch50.pcapng"} | new
