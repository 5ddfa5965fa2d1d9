"""What the benchmarks send, and what they report when they lack the real sample."""

import subprocess
import sys

import pytest

from haltcross.tools.bench.growth.requests import firms_disabled_and_enabled
from haltcross.tools.bench.growth.workload import WorkloadExchange
from support.process import environment

SAMPLE_ROWS = [
    "`itch.decode`'s speed, over itchfeed's",
    "`replay --speed max`, over itchfeed's parsing",
    "Time to `decode` ten times the file",
    "Memory to `decode` ten times the file",
    "Time to `replay` ten times the file",
    "Memory to `replay` ten times the file",
]


@pytest.mark.parametrize(
    ("folder", "reason"),
    [(None, "HALTCROSS_SAMPLES is not set"), ("empty", "HALTCROSS_SAMPLES has no binaryfile/")],
)
def test_rows_that_lack_the_sample_are_named_as_left_out_and_are_not_met(tmp_path, folder, reason):
    variables = environment()
    variables.pop("HALTCROSS_SAMPLES", None)
    if folder:
        variables["HALTCROSS_SAMPLES"] = str(tmp_path / folder)
    command = [sys.executable, "-m", "haltcross.tools.bench", "decode", "replay", "capture-scale"]
    result = subprocess.run(command, env=variables, capture_output=True, text=True)
    table, _, summary = result.stdout.partition("Left out")
    assert (result.returncode, result.stderr) == (1, "")
    assert table.count("| left out |") == len(SAMPLE_ROWS) and "| yes |" not in table
    assert reason in summary
    assert summary.splitlines()[1:] == [f"- {row}" for row in SAMPLE_ROWS]


def test_the_firms_workload_varies_the_first_letter_fastest(monkeypatch):
    firms = []
    monkeypatch.setattr(WorkloadExchange, "send", lambda _, request: firms.append(request.firm))
    firms_disabled_and_enabled(3)
    assert firms == ["AAAA", "BAAA", "CAAA"] * 2
