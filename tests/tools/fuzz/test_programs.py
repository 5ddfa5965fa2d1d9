"""Programs that fail quietly, start slowly or choose their own ports, fuzzed with no wrapper."""

import json
import shlex

import pytest
from junitparser import JUnitXml

from support.fuzzing import PYTHON, SUPPORT, case_of, findings_in, fuzz
from support.namespace import run_in_namespace
from support.needs import CHECKOUT
from support.process import HALTCROSS, haltcross, refusal

PLAIN_CLIENT = *PYTHON, SUPPORT / "plain_client.py", "--host", "{host}", "--itch", "{itch}"
UNKNOWN_TYPE_CASE = "--use", "itch", "--case", case_of("itch", "unknown message type")
CRASH_REPORTS = CHECKOUT / "tests" / "fixtures" / "crashes"


def only_line_of_story(finding):
    """Return the finding's story, which must have been shrunk to one line."""
    [line] = finding["story"]
    return line


@pytest.mark.parametrize("at_end", ["return", "exit", "idle"])
def test_an_exit_half_a_second_after_it_closed_its_socket_is_a_crash(tmp_path, at_end):
    words = "--timeout", 1.5, "--", *PLAIN_CLIENT, "--at-end", at_end, "--then", "flush and exit"
    _, [finding] = fuzz(tmp_path, "client", *UNKNOWN_TYPE_CASE, *words)
    assert (finding["text"], finding["is_confirmed"]) == ("it exited with status 1", True)
    assert "(unknown type)" in only_line_of_story(finding)


@pytest.mark.long
def test_a_program_that_closes_its_socket_and_then_ignores_sigterm_has_hung(tmp_path):
    words = "--timeout", 1.5, "--", *PLAIN_CLIENT, "--at-end", "exit", "--then", "hang"
    _, [finding] = fuzz(tmp_path, "client", *UNKNOWN_TYPE_CASE, *words)
    assert (finding["kind"], len(finding["acts"])) == ("hang", 1)
    assert "ignored SIGTERM" in finding["text"]


@pytest.mark.long
def test_a_port_that_opens_late_is_fuzzed(tmp_path):
    late = "--ouch", "{ouch50}", "--ouch-after", 1.5, "--then", "exit"
    result, [finding] = fuzz(tmp_path, "client", "--cases", 1, "--", *PLAIN_CLIENT, *late)
    assert result.stdout.startswith("Fuzzing itch, ouch50 ")
    assert [act["port"] for act in finding["acts"]] == ["ouch50"]
    assert finding["is_confirmed"] and finding["times_seen"] == 2


def test_a_port_that_opens_after_the_run_has_begun_is_adopted_from_its_first_case(tmp_path):
    words = "--timeout", 1.5, "--level", "legal", "--cases", 30
    late = "--ouch", "{ouch42}", "--ouch-at-drop", 3
    result, _ = fuzz(tmp_path, "client", *words, "--", *PLAIN_CLIENT, *late)
    assert result.stdout.startswith("Fuzzing itch with") and "\nouch42: " in result.stdout
    assert "dead on arrival" in result.stdout.partition("States never")[0]


def test_a_named_port_that_is_never_used_fails_the_run_and_is_reported(tmp_path):
    words = "--use", "itch,ouch42", "--start-timeout", 4
    result, _ = fuzz(tmp_path, "client", *words, "--", *PLAIN_CLIENT)
    assert result.returncode == 1
    assert "has not connected to ouch42" in result.stdout and "Nothing was tested" in result.stdout


def test_a_slow_start_does_not_count_against_the_timeout(tmp_path):
    words = *UNKNOWN_TYPE_CASE, "--timeout", 1.5, "--", *PLAIN_CLIENT, "--start-after", 2.5
    result, _ = fuzz(tmp_path, "client", *words)
    assert result.returncode == 0 and "itch: 1 case;" in result.stdout, result.stdout


def test_one_exception_at_one_line_is_one_finding(tmp_path):
    java = "--on", "CBU", "--then", "exit", "--report", CRASH_REPORTS / "java-plain.txt"
    _, [finding] = fuzz(
        tmp_path, "client", "--use", "itch", "--cases", 2, "--", *PLAIN_CLIENT, *java
    )
    assert finding["signature"] == "java.lang.IndexOutOfBoundsException at Feed.java:3"
    assert "at Feed.java:3 (Feed$Book.add): java.lang.IndexOutOfBoundsException" in finding["text"]
    assert finding["times_seen"] == 2


@pytest.mark.parametrize(
    ("then", "kind"),
    [
        ("exit", "crash"),
        ("flush and exit", "crash"),
        pytest.param("hang", "hang", marks=pytest.mark.long),
        pytest.param("freeze", "hang", marks=pytest.mark.long),
    ],
)
def test_a_failure_at_the_markets_own_trades_is_found_and_the_run_goes_on(tmp_path, then, kind):
    words = *UNKNOWN_TYPE_CASE, "--timeout", 1.5, "--", *PLAIN_CLIENT, "--on", "E", "--then", then
    result, [finding] = fuzz(tmp_path, "client", *words)
    assert finding["is_confirmed"] and f"\n{kind} before any case: " in result.stdout
    assert " E OrderExecuted" in only_line_of_story(finding)
    assert "itch: 1 case;" in result.stdout and "it got less of one" in result.stdout


def test_another_crash_that_is_met_while_shrinking_is_a_finding_too(tmp_path):
    script = (
        "import socket, sys\n"
        "line = socket.create_connection(('127.0.0.1', int(sys.argv[1])))\n"
        "line.sendall(b'\\0/L' + b' ' * 45 + b'1'); data = line.makefile('rb').read()\n"
        "if b'\\0\\0\\0\\x25SA' in data[-41:]: raise KeyError\n"
        "if data.endswith(b'\\0\\0'): raise IndexError\n"
    )
    words = "--use", "itch", "--case", case_of("itch", "packet of length 0")
    _, findings = fuzz(tmp_path, "client", *words, "--", *PYTHON, "-c", script, "{itch}")
    assert sorted(finding["signature"] for finding in findings) == [
        "IndexError at <string>:5",
        "KeyError at <string>:4",
    ]


def test_a_logged_error_is_not_blamed_for_a_death_by_a_signal(tmp_path):
    words = "--then", "abort", "--report", CRASH_REPORTS / "python-plain.txt"
    _, [finding] = fuzz(tmp_path, "client", *UNKNOWN_TYPE_CASE, "--", *PLAIN_CLIENT, *words)
    assert (finding["text"], finding["signature"]) == ("it was killed by signal 6 (Aborted)", "")


def test_a_program_that_backs_off_has_not_hung(tmp_path):
    words = "--use", "itch", "--level", "legal", "--cases", 4, "--timeout", 1.5
    result, _ = fuzz(tmp_path, "client", *words, "--", *PLAIN_CLIENT, "--at-end", "back off")
    assert result.returncode == 0 and "itch: 4 cases" in result.stdout, result.stdout
    assert "slower to return to itch after each drop" in result.stdout


def test_a_crash_at_the_answer_to_the_programs_own_request_names_that_answer(tmp_path):
    script = (
        "import socket, sys\n"
        "line = socket.create_connection(('127.0.0.1', int(sys.argv[1])))\n"
        "line.sendall(b'\\0/L' + b' ' * 45 + b'0'); line.recv(99); line.sendall(b'\\0\\2UQ')\n"
        "sys.exit(b'SQ' in line.recv(99))\n"
    )
    words = "--use", "ouch50", "--", *PYTHON, "-c", script, "{ouch50}"
    result, [finding] = fuzz(tmp_path, "client", *words)
    assert "AccountQueryResponse" in only_line_of_story(finding)
    assert "--accept-exit" not in result.stdout and "it fails without any case" in result.stdout


def test_a_thread_that_dies_is_a_crash_though_the_process_lives(tmp_path):
    words = (
        *UNKNOWN_TYPE_CASE,
        "--timeout",
        1.5,
        "--",
        *PLAIN_CLIENT,
        "--report",
        CRASH_REPORTS / "java-thread.txt",
    )
    _, [finding] = fuzz(tmp_path, "client", *words)
    assert finding["signature"] == "java.lang.RuntimeException at Feed.java:10"


def test_an_exit_on_purpose_is_a_crash_unless_it_is_accepted(tmp_path):
    words = *UNKNOWN_TYPE_CASE, "--timeout", 1.5, "--", *PLAIN_CLIENT, "--then", "kill switch"
    result, [finding] = fuzz(tmp_path / "plain", "client", *words)
    assert finding["text"] == "it exited with status 6"
    repeat_words = shlex.split(
        result.stdout.partition("To repeat it: haltcross ")[2].splitlines()[0]
    )
    assert haltcross(*repeat_words).stdout.endswith("crash: it exited with status 6\n")

    result, _ = fuzz(tmp_path, "client", "--accept-exit", "6,75", *words)
    assert result.returncode == 0
    assert "It exited with status 6, which --accept-exit allows" in result.stdout


def test_a_program_that_asks_for_its_last_message_again_still_gets_every_new_one(tmp_path):
    """The program discards by sequence number, so it would miss a case's first message, the Stock
    Directory, if that message were sent under the old number.
    """
    words = "client", "--use", "itch", "--level", "legal", "--timeout", 1.5, "--cases", 12
    result, _ = fuzz(tmp_path, *words, "--", *PLAIN_CLIENT, "--overlap", 1)
    assert result.returncode == 0, result.stdout
    words = "client", *UNKNOWN_TYPE_CASE, "--", *PLAIN_CLIENT, "--overlap", 1, "--then", "exit"
    _, findings = fuzz(tmp_path, *words)
    assert [len(finding["acts"]) for finding in findings] == [1]


def test_a_program_that_does_not_start_has_its_error_shown_and_is_not_called_clean(tmp_path):
    script = "print('reading feed.ini'); open('/no/feed.ini')"
    result, _ = fuzz(tmp_path, "client", "--", *PYTHON, "-c", script)
    assert result.returncode == 1 and "Findings" not in result.stdout
    assert "exited with status 1, and has not connected; it failed at <string>:1" in result.stdout
    assert "  reading feed.ini\n" in result.stdout and "\nNothing was tested." in result.stdout
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert (suite.errors, suite.tests - suite.skipped) == (1, 1)


def test_a_snapshot_is_fuzzed(tmp_path):
    words = "--use", "glimpse", "--case", case_of("glimpse", "G in binary")
    _, [finding] = fuzz(tmp_path, "client", *words, "--", *PLAIN_CLIENT, "--glimpse", "{glimpse}")
    assert finding["signature"].startswith("ValueError at plain_client.py:")
    assert "G in binary" in only_line_of_story(finding)


def test_a_program_that_waits_for_trades_gets_them_and_then_bad_replies_to_its_order(tmp_path):
    trader = "--ouch", "{ouch50}", "--trades", "--then", "exit"
    words = "--use", "ouch50", "--case", case_of("ouch50", "too long", b"E"), "--timeout", 1.5
    result, [finding] = fuzz(tmp_path, "client", *words, "--", *PLAIN_CLIENT, *trader)
    assert "itch" in finding["market"] and "(on a live market)" in result.stdout
    assert len(finding["acts"]) == 1 and "It answered with: O" in result.stdout


def test_the_summary_says_what_was_never_reached(tmp_path):
    result, _ = fuzz(tmp_path, "client", *UNKNOWN_TYPE_CASE, "--timeout", 1.5, "--", *PLAIN_CLIENT)
    assert "types AHR (3 of 23), never B C D E F I J K L N O P Q S U V W X Y h;" in result.stdout
    assert "Ports never reached: ouch50, ouch42, mold, glimpse\n" in result.stdout
    assert "States never reached: after hours, cancel pending, crossed," in result.stdout


MULTICAST = "--", *PYTHON, SUPPORT / "multicast_client.py", "--host", "{mold_host}"
GROUP = "--mold", "239.1.1.1:26400", "--mold-ttl", 7, *MULTICAST, "--port", "{mold_port}"


def test_a_program_that_joins_a_group_is_fuzzed(tmp_path):
    words = "--seed", 1, "--cases", 3, "--timeout", 1.5, "--report", tmp_path, *GROUP
    result = run_in_namespace(*HALTCROSS, "fuzz", "client", *words)
    [finding] = findings_in(tmp_path)
    assert finding["text"] == "it exited with status 7", result
    assert "trading_state=P" in only_line_of_story(finding)


@pytest.mark.long
def test_a_program_that_joins_a_group_is_watched_by_certify(tmp_path):
    words = "--case", "halt,pause,gap", "--timeout", 1.5, "--report", tmp_path, *GROUP
    result = run_in_namespace(*HALTCROSS, "certify", "--watch", *words)
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    messages = {
        test.name: "".join(problem.message for problem in test.result)
        for test in suite
        if test.classname == "mold"
    }
    assert result.returncode == 1 and messages["halt"] == "", result
    assert "came: it exited with status 7" in messages["pause"]
    assert "came: no request" in messages["gap"]


def test_a_programs_ports_login_and_symbols_come_from_a_scenario_or_from_options(tmp_path):
    (tmp_path / "ours.toml").write_text(
        'ports = { itch = 16002, ouch50 = 16000 }\nmold = ["239.1.1.1:26400"]\n'
        'accounts = [{ username = "DESK7", password = "pw" }]\nsymbols = [{ symbol = "AAPL" }]'
    )
    words = [
        "{itch}",
        "{ouch50}",
        "{mold}",
        "{username}/{password}",
        "{symbols}",
        "${host}",
        "{{host}}",
        "{x}",
    ]
    echo = *PYTHON, "-c", "import sys, json; print(json.dumps(sys.argv[1:]))", *words
    options = "--scenario", tmp_path / "ours.toml", "--port", "ouch50=17000", "--report", tmp_path
    result = run_in_namespace(*HALTCROSS, "fuzz", "client", *options, "--", *echo)
    arguments = json.loads(result.stdout.partition("Its last output:\n")[2].splitlines()[0])
    assert " ".join(arguments) == "16002 17000 239.1.1.1:26400 DESK7/pw AAPL ${host} {host} {x}"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--use", "ouch"], "expected ouch50, ouch42, itch, mold, glimpse"),
        (["--accept-exit", "six"], "from 0 to 255"),
        (["--mold", "239.1.1.1"], "expected an IP address and a port"),
        (["--port", "itch=9,ouch50=9"], "cannot both be on port 9"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross("fuzz", "client", *words, "--", "true", cwd=tmp_path))
