"""Certifying a program that has its own ports, login and symbols, or that runs all day."""

import json
import sys
from xml.etree import ElementTree

import pytest
import trio
import trio.testing

from haltcross.engine.listing import Listing
from haltcross.tools.certify.results import Result
from haltcross.tools.certify.runner.case_runner import CaseRunner
from haltcross.tools.certify.suite.cases import choose, load_trials, unmet_requirement
from haltcross.tools.client.adapter import Adapter
from haltcross.tools.harness.junit import JUnitTest as Row
from haltcross.tools.harness.junit import junit_xml
from haltcross.tools.harness.market.client_config import ClientConfig
from support.broken.defects import on_replies
from support.in_process import changed_client_launcher, launcher, named
from support.namespace import run_in_namespace
from support.process import HALTCROSS, haltcross, refusal


def run_cases(trials, launch, **options):
    """Return the runner, and the name and outcome of each case that failed or warned."""
    results, runner = [Result(trial) for trial in trials], CaseRunner(launch, **options)
    trio.run(runner.run, results, clock=trio.testing.MockClock(autojump_threshold=0))
    return runner, [
        (r.trial.name, r.observed) for r in results if r.status != "passed" or r.warnings
    ]


class Daemon(Adapter):
    """An adapter whose one client stays up, and finds each new session by itself."""

    async def _do(self, prompt):
        if prompt["do"] == "end_case" or (prompt["do"] == "connect" and self._case):
            self.orders = {}
            self.client.entry.is_ready = False
            self.client.entry.soup.session = ""
            return None
        return await super()._do(prompt)


def test_a_client_that_logs_in_early_waits_until_the_case_has_set_its_market_up():
    trials = named("enter-cancel.ouch50", "restart*.ouch50", "partial-fills.ouch50")
    runner, odd = run_cases(trials, launcher(adapter=Daemon), keeps_client=True)
    assert len(trials) > 2 and (runner.starts, odd) == (1, [])


def test_a_kept_client_is_started_again_after_a_failure_so_that_it_spoils_no_other_case():
    trials = named("enter-cancel.ouch50", "rejected-order.ouch50", "halt-cross-fill.ouch50")
    broken = changed_client_launcher(lambda client: on_replies(client, "J", lambda m: 1 / 0))
    runner, odd = run_cases(trials, broken, keeps_client=True)
    assert (runner.starts, [name for name, _ in odd]) == (2, ["rejected-order.ouch50"])


def test_a_kept_client_that_does_not_know_end_case_is_started_again_with_a_warning():
    class Older(Adapter):
        async def _do(self, prompt):
            return await super()._do(prompt) if prompt["do"] != "end_case" else 1 / 0

    runner, odd = run_cases(named("enter-cancel"), launcher(adapter=Older), keeps_client=True)
    assert (runner.starts, [observed for _, observed in odd]) == (2, ["", ""])


@pytest.mark.parametrize("symbols", [["AAPL"], ["XYZ", "PNNY", "BRK.A"]])
def test_a_client_with_fixed_symbols_and_login_hears_of_no_others(symbols):
    config = ClientConfig(
        username="DESK7", password="pw", listings=tuple(Listing(symbol=x) for x in symbols)
    )
    every = load_trials([], 1, config)
    chosen = "seeded-trading.ouch50", "book.*", "feed-cut-mid-packet", "no-trading-action", "long-*"
    trials = [x for x in choose(every, list(chosen), [], []) if not unmet_requirement(x, config)]
    heard = set()

    class Narrow(Adapter):
        async def reply(self, prompt):
            heard.update([prompt.get("symbol"), self.endpoints.accounts[0].username])
            return await super().reply(prompt)

    _, odd = run_cases(trials, launcher(adapter=Narrow), config=config)
    assert odd == [] and {symbols[0], "DESK7"} <= heard <= {None, "DESK7", *symbols}
    assert any(trial.case.name == "no-trading-action" for trial in trials) == (len(symbols) == 3)


def test_a_program_with_a_config_file_is_certified_on_its_own_ports_and_group(tmp_path):
    ports = {"ouch50": 16000, "itch": 16002, "rerequest": 16004}
    config = {"host": "127.0.0.1", "ports": ports, "mold": ["239.1.1.1:26400"], "symbols": []}
    config["accounts"] = [{"username": "DESK7", "password": "pw"}]
    (tmp_path / "config.json").write_text(json.dumps(config))
    words = [word for name, n in ports.items() for word in ("--port", f"{name}={n}")]
    words += ["--mold", "239.1.1.1:26400", "--username", "DESK7", "--password", "pw"]
    words += [
        "--case",
        "enter-cancel.ouch50,feed-drop,mold-gap,mold-a-b-lines",
        "--report",
        tmp_path,
    ]
    client = *HALTCROSS, "client", "--ready-file", tmp_path / "config.json"
    result = run_in_namespace(*HALTCROSS, "certify", *words, "--", *client)
    assert "Ready: 3 passed." in result.stdout, result
    assert "Left out, for needing a second MoldUDP64 line: 1 case." in result.stdout


def test_a_misspelt_placeholder_is_pointed_out(tmp_path):
    words = "--list", "--case", "ioc", "--", sys.executable, "{ouch}"
    assert "Did you mean {ouch50}?" in haltcross("certify", *words).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--jobs", 2, "--port", "itch=16002", "--", "true"], "cannot be used with fixed ports"),
        (["--keep-running"], "needs a program"),
        (["--port", "ich=1"], "the nearest known one is 'itch'"),
        (["--username", "TOO LONG"], "1 to 6 ASCII characters"),
    ],
)
def test_a_bad_option_is_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross("certify", *words, cwd=tmp_path))


def test_junit_xml_has_only_what_junit_10_xsd_allows():
    allowed = {
        "testsuites": {"name", "time", "tests", "failures", "disabled", "errors"},
        "testsuite": {"name", "time", "tests", "failures", "errors", "skipped"},
        "testcase": {"name", "time", "classname"},
        **{name: {"type", "message"} for name in ("failure", "error", "skipped")},
        "system-out": set(),
    }
    rows = [Row("a", "b", 1, x, "c", ["d"], ["e"]) for x in (None, "failure", "error", "skipped")]
    elements = list(ElementTree.fromstring(junit_xml("suite", rows)).iter())
    assert {each.tag for each in elements} == set(allowed)
    assert [each.tag for each in elements if set(each.attrib) - allowed[each.tag]] == []
