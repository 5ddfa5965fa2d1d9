"""What a test does when sample data or a program that it needs is missing."""

import pytest

from support.needs import program, samples


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
@pytest.mark.parametrize(
    ("need", "reason"), [(samples, "no sample data"), (lambda: program("tshark"), "tshark is not")]
)
def test_a_missing_need_skips_but_fails_in_ci(monkeypatch, tmp_path, ci, outcome, need, reason):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HALTCROSS_SAMPLES", str(tmp_path))
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match=reason) as caught:
        need()
    assert caught.type is outcome.Exception
