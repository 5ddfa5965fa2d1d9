"""Certifying a program that has its own ports, login and symbols, or that runs all day."""

import json
import sys
from xml.etree import ElementTree

import pytest

from haltcross.engine.listing import Listing
from haltcross.tools.certify.results import Result
from haltcross.tools.certify.runner.case_runner import CaseRunner
from haltcross.tools.certify.suite.cases import choose, load_trials, unmet_requirement
from haltcross.tools.client.adapter import Adapter
from haltcross.tools.harness.junit import JUnitTest, junit_xml
from haltcross.tools.harness.market.client_config import ClientConfig
from support.broken.defects import on_replies
from support.in_process import changed_client_launcher, launcher, named, run_in_virtual_time
from support.namespace import run_in_namespace
from support.process import HALTCROSS, haltcross, refusal


def run_cases(trials, launch, **options):
    """Return the runner, and the name and outcome of each case that failed or warned."""
    results = [Result(trial) for trial in trials]
    runner = CaseRunner(launch, **options)
    run_in_virtual_time(runner.run, results)
    troubled = [result for result in results if result.status != "passed" or result.warnings]
    return runner, [(result.trial.name, result.observed) for result in troubled]


class AllDayAdapter(Adapter):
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
    runner, problems = run_cases(trials, launcher(adapter=AllDayAdapter), keeps_client=True)
    assert len(trials) > 2 and (runner.starts, problems) == (1, [])


def test_a_kept_client_is_started_again_after_a_failure_so_that_it_spoils_no_other_case():
    trials = named("enter-cancel.ouch50", "rejected-order.ouch50", "halt-cross-fill.ouch50")
    broken = changed_client_launcher(lambda client: on_replies(client, "J", lambda m: 1 / 0))
    runner, problems = run_cases(trials, broken, keeps_client=True)
    assert (runner.starts, [name for name, _ in problems]) == (2, ["rejected-order.ouch50"])


def test_a_kept_client_that_does_not_know_end_case_is_started_again_with_a_warning():
    class AdapterWithoutEndCase(Adapter):
        async def _do(self, prompt):
            if prompt["do"] == "end_case":
                raise ValueError("unknown prompt")
            return await super()._do(prompt)

    runner, problems = run_cases(
        named("enter-cancel"), launcher(adapter=AdapterWithoutEndCase), keeps_client=True
    )
    assert (runner.starts, [observed for _, observed in problems]) == (2, ["", ""])


@pytest.mark.parametrize("symbols", [["AAPL"], ["XYZ", "PNNY", "BRK.A"]])
def test_a_client_with_fixed_symbols_and_login_hears_of_no_others(symbols):
    config = ClientConfig(
        username="DESK7",
        password="pw",
        listings=tuple(Listing(symbol=symbol) for symbol in symbols),
    )
    all_trials = load_trials([], 1, config)
    names = "seeded-trading.ouch50", "book.*", "feed-cut-mid-packet", "no-trading-action", "long-*"
    chosen = choose(all_trials, list(names), tags=[], without=[])
    trials = [trial for trial in chosen if not unmet_requirement(trial, config)]
    heard = set()

    class RecordingAdapter(Adapter):
        async def reply(self, prompt):
            heard.update([prompt.get("symbol"), self.endpoints.accounts[0].username])
            return await super().reply(prompt)

    _, problems = run_cases(trials, launcher(adapter=RecordingAdapter), config=config)
    assert problems == [] and {symbols[0], "DESK7"} <= heard <= {None, "DESK7", *symbols}
    assert any(trial.case.name == "no-trading-action" for trial in trials) == (len(symbols) == 3)


def test_a_program_with_a_config_file_is_certified_on_its_own_ports_and_group(tmp_path):
    ports = {"ouch50": 16000, "itch": 16002, "rerequest": 16004}
    config = {"host": "127.0.0.1", "ports": ports, "mold": ["239.1.1.1:26400"], "symbols": []}
    config["accounts"] = [{"username": "DESK7", "password": "pw"}]
    (tmp_path / "config.json").write_text(json.dumps(config))
    words = []
    for name, number in ports.items():
        words += ["--port", f"{name}={number}"]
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
def test_a_bad_option_is_refused_in_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross("certify", *words, cwd=tmp_path))


def test_junit_xml_has_only_what_junit_10_xsd_allows():
    allowed = {
        "testsuites": {"name", "time", "tests", "failures", "disabled", "errors"},
        "testsuite": {"name", "time", "tests", "failures", "errors", "skipped"},
        "testcase": {"name", "time", "classname"},
        **{name: {"type", "message"} for name in ("failure", "error", "skipped")},
        "system-out": set(),
    }
    tests = [
        JUnitTest("a", "b", 1, problem, message="c", details=["d"], output=["e"])
        for problem in (None, "failure", "error", "skipped")
    ]
    elements = list(ElementTree.fromstring(junit_xml("suite", tests)).iter())
    assert {element.tag for element in elements} == set(allowed)
    assert [element.tag for element in elements if set(element.attrib) - allowed[element.tag]] == []
