"""Letters of any alphabet are shown as they are, and control characters as escapes."""

from html import unescape

import pytest
from junitparser import JUnitXml

from support.fuzzing import PYTHON, fuzz
from support.process import haltcross, refusal

CASE = r"""
[[case]]
name = "mine"
title = "Exécution\u00a0: 約定 \u001b[2J"
rule = "Règle\u202e"
uses = "ouch50"
steps = [{ do = "enter", order = "A", side = "buy", shares = 100, price = 10 }]
"""
# How the case's title and rule, and the program's output, must be shown
TITLE = "Exécution\u00a0: 約定 \\x1b[2J"
RULE = r"Règle\u202e"
OUTPUT = r"échec\x07"
PROGRAM = *PYTHON, "-c", r"import sys; sys.exit('\xe9chec\a')", "naïve"


def junit_text(folder):
    [suite] = JUnitXml.fromfile(str(folder / "junit.xml"))
    return "".join(result.text for case in suite for result in case.result if result.text)


def test_certify_keeps_letters_and_escapes_controls_in_its_output_and_reports(tmp_path):
    (cases := tmp_path / "cases.toml").write_text(CASE)
    assert TITLE in haltcross("certify", "--cases", cases, "--list").stdout
    terminal = haltcross("certify", "--cases", cases, "--report", tmp_path, "--", *PROGRAM).stdout
    page = unescape((tmp_path / "report.html").read_text())
    assert all(text in terminal and text in page for text in (TITLE, RULE, OUTPUT))
    assert "naïve" in page
    assert RULE in junit_text(tmp_path) and OUTPUT in junit_text(tmp_path)


def test_fuzz_keeps_letters_and_escapes_controls_in_its_summary_and_report(tmp_path):
    result, _ = fuzz(folder := tmp_path / "résultats", "client", "--", *PROGRAM)
    assert OUTPUT in result.stdout and f"The reports are in {folder}" in result.stdout
    assert OUTPUT in junit_text(folder)


@pytest.mark.parametrize(
    "words",
    [
        ["fuzz", "client", "--"],
        ["fuzz", "client", "--use"],
        ["fuzz", "gateway", "--level"],
        ["fuzz", "gateway", "--target"],
        ["decode", "a.pcap", "--from"],
        ["certify", "--case"],
        ["serve", "--speed"],
    ],
    ids=" ".join,
)
def test_an_error_message_keeps_letters_and_escapes_controls(tmp_path, words):
    assert r"'été\x1b'" in refusal(haltcross(*words, "été\x1b", cwd=tmp_path))
