"""The shipped cases, against the reference client and against broken ones."""

import re

import pytest
from junitparser import JUnitXml

from haltcross.engine.errors import InvalidError
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.tools.certify.suite.cases import fill_in, load_trials, outline_trials
from haltcross.tools.harness.market.client_config import ClientConfig
from support.broken import BROKEN
from support.frames import read
from support.in_process import named, run_case, run_case_with, shipped
from support.process import HALTCROSS, haltcross


@pytest.mark.long
def test_the_reference_client_passes_every_case(tmp_path):
    options = "--seed", 7, "--keep-running", "--jobs", 8, "--timeout", 10, "--report", tmp_path
    result = haltcross("certify", *options, "--", *HALTCROSS, "client")
    assert result.returncode == 0, result.stdout[-5000:]
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert all(case.is_passed for case in suite)
    assert len({case.name for case in suite}) >= 40
    assert re.search(r"ITCH messages +(\d+) of \1\n", result.stdout)
    assert "The program was started 8 times." in result.stdout
    assert "Not asked" not in result.stdout and "warning  " not in result.stdout
    for case in suite:
        assert read((tmp_path / f"{case.name}.{case.classname}.pcapng").read_bytes())[0]


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_client_fails_its_cases(name):
    defect, cases = BROKEN[name]
    results = [
        run_case_with(trial, defect, follows_new_sessions=False, searches_feed=False)
        for trial in named(*cases)
    ]
    assert [
        (result.trial.name, result.status, result.warnings)
        for result in results
        if result.status != "failed"
    ] == []


def test_each_case_is_failed_by_some_broken_client():
    failed = {trial.name for _, cases in BROKEN.values() for trial in named(*cases)}
    assert {trial.name for trial in shipped()} - failed == set()


@pytest.mark.parametrize("part", range(3))
@pytest.mark.long
def test_the_client_that_the_defects_are_planted_in_passes_without_them(part):
    """The whole days are left out: they are long, and the reference client's run has them."""
    results = [run_case(trial) for trial in shipped()[part::3] if "days" not in trial.tags]
    assert [
        (result.trial.name, result.observed, result.warnings)
        for result in results
        if result.observed or result.warnings
    ] == []
    assert {result.status for result in results} == {"passed"}


def markets_and_steps(seed):
    return [(trial.scenario, trial.steps) for trial in load_trials([], seed)]


def test_a_seed_always_draws_the_same_values_and_another_seed_changes_every_case():
    first = markets_and_steps(seed=1)
    assert markets_and_steps(seed=1) == first
    for with_first_seed, with_other_seed in zip(first, markets_and_steps(seed=2), strict=True):
        assert with_first_seed != with_other_seed


def test_a_case_file_may_not_use_an_unknown_port(tmp_path):
    path = tmp_path / "fix.toml"
    path.write_text('[[case]]\nname = "a"\ntitle = ""\nrule = ""\nuses = "fix42"\nsteps = []')
    with pytest.raises(InvalidError, match="fix42"):
        load_trials([path], 1)


def test_a_trial_on_an_unknown_port_is_not_taken_for_one_on_the_feed():
    outline = outline_trials([])[0]._replace(uses="fix42")
    with pytest.raises(UnknownProtocolError, match="fix42"):
        fill_in(outline, 1, ClientConfig())
