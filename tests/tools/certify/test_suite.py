"""The shipped cases, against the reference client and against broken ones."""

import re

import pytest
from junitparser import JUnitXml

from haltcross.tools.certify.suite.cases import load_trials
from support.broken import BROKEN
from support.certifying import named, shipped, sit, sit_with
from support.frames import read
from support.process import HALTCROSS, haltcross


@pytest.mark.long
def test_the_reference_client_passes_every_case(tmp_path):
    words = (
        "--seed",
        7,
        "--keep-running",
        "--jobs",
        8,
        "--timeout",
        10,
        "--report",
        tmp_path,
        "--",
        *HALTCROSS,
        "client",
    )
    result = haltcross("certify", *words)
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
    results = [sit_with(trial, defect, promises=False, searches=False) for trial in named(*cases)]
    assert [(r.trial.name, r.status, r.warnings) for r in results if r.status != "failed"] == []


def test_each_case_is_failed_by_some_broken_client():
    failed = {trial.name for _, cases in BROKEN.values() for trial in named(*cases)}
    assert {trial.name for trial in shipped()} - failed == set()


@pytest.mark.parametrize("part", range(3))
@pytest.mark.long
def test_the_same_run_passes_with_nothing_broken_and_no_warning(part):
    """The whole days are long, and the run above has them."""
    results = [sit(trial) for trial in shipped()[part::3] if "days" not in trial.tags]
    assert [(r.trial.name, r.came, r.warnings) for r in results if r.came or r.warnings] == []
    assert {result.status for result in results} == {"passed"}


def test_values_follow_the_seed():
    first, again, other = ([t[2:4] for t in load_trials([], seed)] for seed in (1, 1, 2))
    assert first == again
    assert not any(a == b for a, b in zip(first, other, strict=True))
