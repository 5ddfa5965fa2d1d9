"""The shipped cases, against the reference client and against broken ones."""

import pytest
import trio
from junitparser import JUnitXml

from haltcross.tools.certify.cases import choose, load_trials
from haltcross.tools.certify.examiner import Patience
from haltcross.tools.certify.run import Result, Sitting
from support.broken_clients import BROKEN, driver_with
from support.frames import read
from support.process import HALTCROSS, haltcross


@pytest.mark.timeout(240)
def test_the_reference_client_passes_every_case(tmp_path):
    words = (
        "--seed",
        7,
        "--jobs",
        3,
        "--timeout",
        10,
        "--report",
        tmp_path,
        "--",
        *HALTCROSS,
        "client",
    )
    result = haltcross("certify", *words, patience=230)
    assert result.returncode == 0, result.stdout[-5000:]
    [suite] = JUnitXml.fromfile(str(tmp_path / "junit.xml"))
    assert all(case.is_passed for case in suite)
    assert len({case.name for case in suite}) >= 40
    for case in suite:
        assert read((tmp_path / f"{case.name}.{case.classname}.pcapng").read_bytes())[0]


@pytest.mark.timeout(240)
async def test_each_broken_client_fails_its_cases_and_each_case_is_failed():
    """All at once, since most of a failure is waiting. The control is the same run, unbroken."""
    trials, results = load_trials([], 3), []
    limiter = trio.CapacityLimiter(24)

    async def sit(name, defect, trial):
        async with limiter:
            sitting = Sitting(driver_with(defect), patience=Patience(5, 4, 0.2))
            await sitting.try_case(result := Result(trial))
        results.append((name, result))

    async with trio.open_nursery() as nursery:
        for name, (defect, cases) in BROKEN.items():
            for trial in choose(trials, cases, [], []):
                nursery.start_soon(sit, name, defect, trial)
        for trial in trials:
            nursery.start_soon(sit, None, lambda client: None, trial)

    wrong = [
        (n, r.trial.name, r.came) for n, r in results if r.status != ("failed" if n else "passed")
    ]
    assert wrong == []
    assert {r.trial.name for name, r in results if name} == {trial.name for trial in trials}
    assert len(BROKEN) >= 20


def test_values_follow_the_seed():
    first, again, other = ([t.steps for t in load_trials([], seed)] for seed in (1, 1, 2))
    assert first == again
    assert not any(a == b for a, b in zip(first, other, strict=True))
