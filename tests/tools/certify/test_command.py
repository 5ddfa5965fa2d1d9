"""The `haltcross certify` command, run as a process."""

import re
import signal
import socket
import subprocess
import sys

import pytest
from junitparser import JUnitXml

from haltcross.protocol import ouch50
from support.blocking import Blocking
from support.browser import open_page
from support.docs import block
from support.live import login_packet
from support.offline import px
from support.process import HALTCROSS, environment, haltcross, refusal

TWO_CASES = "--case", "enter-cancel.ouch50,partial-fills.ouch50"
# A program that obeys `connect` and reads one more prompt. Each test adds what it does next.
LOG_IN_SCRIPT = """
import json, os, socket, sys, time
ready = json.load(open(os.environ["HALTCROSS_ENDPOINTS"]))
prompt = json.loads(input())
line = socket.create_connection((ready["host"], ready["ports"]["ouch50"]))
line.sendall(b"\\0/LBROKERsecret    " + b"1".rjust(30))
line.recv(99)
print(json.dumps({"id": prompt["id"]}), flush=True)
prompt = json.loads(input())
"""


def certify(folder, script, *words):
    """Certify a Python script. Return the process's result, and each case's JUnit problem."""
    result = haltcross("certify", "--report", folder, *words, "--", sys.executable, "-c", script)
    [suite] = JUnitXml.fromfile(str(folder / "junit.xml"))
    return result, [(type(case.result[0]).__name__, case.result[0].message) for case in suite]


@pytest.mark.parametrize(
    ("script", "observed"),
    [
        ("os.abort()", "killed by signal 6"),
        ("sys.exit(3)", "status 3"),
        ("time.sleep(99)", "nothing in 1 s"),
    ],
)
def test_a_client_that_dies_or_hangs_fails_that_case_and_the_run_goes_on(
    tmp_path, script, observed
):
    result, problems = certify(tmp_path, LOG_IN_SCRIPT + script, *TWO_CASES, "--timeout", 1)
    assert result.returncode == 1
    assert [(kind, observed in message) for kind, message in problems] == [("Failure", True)] * 2


@pytest.mark.parametrize("script", ["pass", "import time; time.sleep(99)"])
def test_a_client_that_never_connects_ends_the_run_and_nothing_passes(tmp_path, script):
    result, [(first, _), *rest] = certify(tmp_path, script, "--timeout", 0.5)
    assert (result.returncode, first) == (1, "Failure")
    assert set(rest) == {("Error", "not run: the client never connected in the first case")}


def test_fail_fast_stops_at_the_first_failure_and_passes_nothing_else(tmp_path):
    result, problems = certify(tmp_path, LOG_IN_SCRIPT + "sys.exit(3)", *TWO_CASES, "--fail-fast")
    assert result.stdout.splitlines()[1].startswith("FAIL  enter-cancel.ouch50")
    assert problems[1] == ("Error", "not run: --fail-fast stopped the run")


def test_the_verdict_and_the_page_say_what_was_not_asked_and_not_exercised(tmp_path):
    script = "from haltcross.tools.client import adapter as a; a.KNOWS[:] = ['depth']; import os;"
    script += "a.answer_for_ready_file(os.environ['HALTCROSS_ENDPOINTS'])"
    words = "--case", "last-sale", "--report", tmp_path, "--", sys.executable, "-c", script
    unasked = "the adapter does not list them in `knows`: feed_time, operational_halt, volume."
    verdict = haltcross("certify", *words).stdout.splitlines()[-1]
    assert verdict.startswith("Ready: 1 passed.") and unasked in verdict
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert unasked in page.inner_text(".caveats")
        _, exercised, missed = (
            page.locator("#coverage tr", has_text="ITCH messages").locator("td").all()
        )
        assert (
            "OrderExecuted, Trade" in exercised.inner_text()
            and "OrderReplace" in missed.inner_text()
        )


def test_a_clients_text_stays_text_in_every_report(tmp_path):
    markup = "<script>alert(1)</script>\\x1b[2J\\0]]>"
    reply = f'json.dumps({{"id": prompt["id"], "error": "{markup}"}})'
    script = f'print("{markup}"); print({reply}, flush=True); input()'
    result, problems = certify(tmp_path, LOG_IN_SCRIPT + script, *TWO_CASES)
    shown = "<script>alert(1)</script>\\x1b[2J\\x00]]>"
    assert shown in result.stdout and "\x1b" not in result.stdout and shown in problems[0][1]
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert page.inner_text("h1") == "Not ready: 2 failed"
        assert shown in page.inner_text("section .came")
        assert "L LoginRequest" in page.locator("section .wire .client").nth(1).inner_text()
        assert page.locator("script").count() == 0


def test_certify_with_no_program_and_no_person_does_not_wait_for_ever(tmp_path):
    result = haltcross("certify", "--any-ports", "--report", tmp_path, *TWO_CASES)
    assert result.returncode == 1
    assert "2 not run (standard input ended; to test a program" in result.stdout


def test_a_person_follows_the_prompts(tmp_path):
    words = "certify", "--any-ports", "--report", tmp_path, *TWO_CASES
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*HALTCROSS, *words], **pipes, bufsize=0, env=environment()) as process:

        def expect(pattern):
            """Read the command's output until it matches, and return the pattern's groups."""
            text = ""
            while not (match := re.search(pattern, text)):
                more = process.stdout.read(1)
                assert more, text
                text += more.decode()
            return match.groups()

        try:
            [port] = expect(r"OUCH 5.0 order entry +127.0.0.1:(\d+) ")
            with socket.create_connection(("127.0.0.1", int(port))) as mistyped:
                mistyped.sendall(login_packet("BROKER", "secert"))
                expect(r"login rejected \(A\): wrong password for BROKER")
            client = Blocking(("127.0.0.1", int(port)), "BROKER")
            shares, symbol, price = expect(r"Enter order A: buy (\d+) (\w+) at ([\d.]+), day")
            client.send(ouch50.EnterOrder(1, "B", int(shares), symbol, px(price)))
            expect("are open\\? > ")
            process.stdin.write(f"{int(shares):,}\n".encode())
            expect("Cancel order A")
            client.send(ouch50.CancelOrder(1))
            expect("are open\\? > ")
            process.stdin.write(b"9\n")
            expect("try once more.\n.*are open\\? > ")
            process.stdin.write(b"0\n")
            client.to_the_end()
            expect("pass  enter-cancel.*\n +warning +It took two tries")
            [port] = expect(r"OUCH 5.0 order entry +127.0.0.1:(\d+) ")
            client = Blocking(("127.0.0.1", int(port)), "BROKER")
            shares, symbol, price = expect(r"Enter order A: buy (\d+) (\w+) at ([\d.]+), day")
            client.send(ouch50.EnterOrder(1, "B", int(shares), symbol, px(price)))
            expect(rf"Another firm enters an order to sell \d00 {symbol} at {price}.")
            process.send_signal(signal.SIGINT)
            expect("Not ready: 1 passed, 1 not run")
            assert process.wait(20) == 1
        finally:
            process.kill()


BROKER_MODULE = """
from haltcross.gateway.endpoints import Endpoints
from haltcross.tools.client import Client
import msgspec, threading, trio

class Broker:
    def __init__(self, endpoints, orders, feed):
        up = threading.Event()
        async def main():
            self.token = trio.lowlevel.current_trio_token()
            self.client = Client(msgspec.convert(endpoints, Endpoints), None, orders, feed)
            self.orders = {}
            async with trio.open_nursery() as nursery:
                await self.client.start(nursery)
                await self.client.ready()
                up.set()
        threading.Thread(target=trio.run, args=[main], daemon=True).start()
        up.wait()
    def enter(self, order, **terms):
        enter = lambda: self.client.enter(**terms)
        self.orders[order] = trio.from_thread.run_sync(enter, trio_token=self.token)
    def open_shares(self, order):
        return self.orders[order].open
    def filled_shares(self, order):
        return self.orders[order].filled
    def order_price(self, order):
        return self.orders[order].price / 10_000
    def fill_price(self, order):
        return next((price / 10_000 for _, _, price in self.orders[order].fills[::-1]), None)
    def position(self, symbol):
        return self.client.position(symbol)
"""


def test_the_manuals_adapter_passes_the_manuals_case(tmp_path):
    (tmp_path / "my_broker.py").write_text(BROKER_MODULE)
    (tmp_path / "adapter.py").write_text(block("adapter.md", "python"))
    (tmp_path / "mine.toml").write_text(block("cases.md", "toml"))
    result = haltcross(
        "certify", "--cases", "mine.toml", "--", sys.executable, "adapter.py", cwd=tmp_path
    )
    assert "Ready: 2 passed" in result.stdout, result.stdout


MANY_HALTS = 'steps = [{ each = 999, steps = [{ command = "halt", symbol = "ABC" }] }]'
CASE = '[[case]]\nname = "a"\ntitle = "A"\nrule = "R"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CASE + 'steps = [{ do = "jump" }]', "a: steps[1]: expected `ask`, `command`, or `do`"),
        (
            CASE + 'steps = [{ do = "cancel", order = "A" }]',
            "names order 'A', which is not entered",
        ),
        (CASE + 'steps = [{ ask = "best_bid" }]', "`best_bid` cannot be used with ouch50"),
        (CASE + 'steps = [{ do = "wait", seconds = "=__import__(1)" }]', "a formula has numbers"),
        (CASE + 'steps = [{ do = "wait", seconds = 1 }]', "asks nothing of the client"),
        (CASE + 'steps = [{ send = "Excuted" }]', "the nearest known one is 'Executed'"),
        (CASE + 'steps = [{ send = "Executed", shares = 1 }]', "Executed has no field 'shares'"),
        (CASE + 'steps = [{ send = "Canceled", reason = "UU" }]', "reason"),
        (CASE + 'steps = [{ send = "Canceled", quantity = 4294967296 }]', "quantity"),
        (CASE + 'steps = [{ send = "Unknown", type = "E", bytes = 9 }]', "that ouch50 lacks"),
        (
            CASE + 'steps = [{ each = 99999999999, steps = [{ command = "halt" }] }]',
            "at most 10,000",
        ),
        pytest.param(
            CASE + MANY_HALTS.replace("ABC", "A" * 2000),
            "longer than 1,000,000 characters",
            id="long",
        ),
        (CASE + "steps = [{ each = [], steps = [] }]", "`each` takes a list"),
        (CASE + 'steps = [{ do = "replay" }, { do = "end_session" }]', "cannot be used with"),
        (CASE + 'uses = ["itch", "fix"]\nsteps = []', "uses[2] = 'fix'"),
        (CASE + 'scenario = "real-dya"\nsteps = []', "the nearest known one is 'real-day'"),
        ("format = 2\n" + CASE + "steps = []", "format = 2"),
    ],
)
def test_a_bad_case_is_refused_in_one_line(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    assert cause in refusal(haltcross("certify", "--list", "--cases", tmp_path))


def test_cases_are_chosen_by_name_and_by_tag(tmp_path):
    def names(*words):
        return [
            line.split()[0] for line in haltcross("certify", "--list", *words).stdout.splitlines()
        ]

    assert names("--case", "mold-*gap*", "--without", "mold-gap") == [
        "mold-tail-gap.mold",
        "mold-two-gaps.mold",
    ]
    assert names("--tag", "races,ouch42") == [
        "fill-overtakes-cancel.ouch42",
        "fill-overtakes-replace.ouch42",
    ]
    assert "nearest known one is 'halts'" in refusal(
        haltcross("certify", "--tag", "halt", cwd=tmp_path)
    )
