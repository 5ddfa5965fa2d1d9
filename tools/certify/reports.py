"""A run's verdict and its reports: the terminal's summary, `junit.xml` and `report.html`."""

from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...gateway.output.files import write_file
from ...gateway.translation.describe import one_line
from ..harness.junit import JUnitTest, junit_xml
from .coverage import CoverageRow, coverage_table
from .results import Result

CONTEXT_LINES = 12  # Of a failed case's transcript, in the terminal
PAGE_LINES = 200  # Of a transcript, in `report.html`
OUTPUT_LINES = 8
MISSED_SHOWN_MAX = 6
STATUS_WORDS = {"passed": "pass", "failed": "FAIL", "not seen": "not seen", "not run": "NOT RUN"}


class RunVerdict(NamedTuple):
    """Whether a whole run succeeded, and the line that says so."""

    is_success: bool
    text: str


def suite_verdict(results: list[Result]) -> RunVerdict:
    if all(result.status == "passed" for result in results):
        return RunVerdict(is_success=True, text=f"Ready: {_count_statuses(results)}")
    return RunVerdict(is_success=False, text=f"Not ready: {_count_statuses(results)}")


def drill_verdict(results: list[Result], *, is_incomplete: bool) -> RunVerdict:
    """Return a drill's verdict, which is never "Ready", since the wire shows only a part."""
    statuses = {result.status for result in results}
    counts = _count_statuses(results)
    if "failed" in statuses:
        return RunVerdict(is_success=False, text=f"Not ready: {counts}")
    if "passed" not in statuses:
        return RunVerdict(is_success=False, text=f"Nothing was tested: {counts}")
    if is_incomplete or "not run" in statuses:
        return RunVerdict(is_success=False, text=f"Incomplete: {counts}")
    return RunVerdict(is_success=True, text=f"No fault seen: {counts}")


def _count_statuses(results: list[Result]) -> str:
    """Return the counts as in "12 passed, 1 failed"."""
    counts = Counter[str](result.status for result in results)
    return ", ".join(f"{counts[status]} {status}" for status in STATUS_WORDS if counts[status])


def caveats(results: list[Result], left_out: list[str], noun: str, *, is_manual: bool) -> list[str]:
    """Return a sentence for each thing that the verdict does not cover."""
    sentences = []
    if warned := [result for result in results if result.warnings]:
        sentences.append(f"{counted(len(warned), noun)} gave warnings.")
    sentences += left_out
    if unasked := sorted({name for result in results for name in result.unasked}):
        why = "you skipped them" if is_manual else "the adapter does not list them in `knows`"
        sentences.append(f"Not asked, since {why}: {', '.join(unasked)}.")
    if is_manual:
        sentences.append("A person gets only a sample of the questions that a program gets.")
    return sentences


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 case" or "1,200 cases"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def explain(result: Result) -> list[str]:
    """Return the lines that explain a failure, with any control characters escaped."""
    lines = [
        f"expected  {result.expected}",
        f"came      {result.observed}",
        f"rule      {result.rule}",
    ]
    label = "because"
    for line in result.evidence:
        lines.append(f"{label:<10}{line}")
        label = ""
    lines.append("")
    lines += [f"  {who:<9}{text}" for who, text in result.transcript[-CONTEXT_LINES:]]
    lines += [f"  {'output':<9}{line}" for line in result.output[-OUTPUT_LINES:]]
    return [one_line(line) for line in lines]


def print_result(result: Result) -> None:
    heading = f"{STATUS_WORDS[result.status]}  {result.trial.name}"
    print(f"{heading:<43} {one_line(result.trial.case.title)}")
    details = [one_line(f"warning   {text}") for text in result.warnings]
    if result.status == "failed":
        details += explain(result)
    elif result.status != "passed":
        details.append(one_line(result.observed))
    print("".join(f"      {line}\n" for line in details), end="", flush=True)


def _coverage_of(results: list[Result]) -> list[CoverageRow]:
    return coverage_table(item for result in results for item in result.exercised)


def print_coverage(results: list[Result]) -> None:
    print("\nMessage types and behaviours that the passed cases exercised:")
    for title, exercised, missed in _coverage_of(results):
        share = f"{len(exercised)} of {len(exercised) + len(missed)}"
        line = f"  {title:<22}{share:<10}"
        if exercised and len(missed) > MISSED_SHOWN_MAX:
            line += "not: see the report"
        elif exercised and missed:
            line += f"not: {', '.join(missed)}"
        print(line.rstrip())


def write_reports(
    folder: Path,
    results: list[Result],
    seed: int,
    client: str,
    verdict: RunVerdict,
    notes: list[str],
    *,
    has_coverage: bool,
) -> None:
    """Write both files privately, since the program's command and output may hold a password."""
    junit = junit_xml("haltcross certify", [_junit_test(result) for result in results])
    templates = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: one_line(value) if type(value) is str else value,
    )
    by_status = {
        status: [result for result in results if result.status == status] for status in STATUS_WORDS
    }
    page = templates.get_template("report.html").render(
        results=results,
        by_status=by_status,
        verdict=verdict.text,
        is_good=verdict.is_success,
        seed=seed,
        client=client,
        caveats=notes,
        coverage=_coverage_of(results) if has_coverage else [],
        when=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        lines=PAGE_LINES,
        context=CONTEXT_LINES,
    )
    write_file(folder / "junit.xml", junit, private=True)
    write_file(folder / "report.html", page.encode(), private=True)


def _junit_test(result: Result) -> JUnitTest:
    output = [f"warning: {text}" for text in result.warnings]
    if result.unasked:
        output.append(f"not asked: {', '.join(sorted(result.unasked))}")
    test = JUnitTest(result.trial.uses, result.trial.case.name, result.seconds, output=output)
    if result.status == "failed":
        message = f"expected: {result.expected}; came: {result.observed}"
        return test._replace(problem="failure", message=message, details=explain(result))
    if result.status == "not seen":
        return test._replace(problem="skipped", message=f"not seen: {result.observed}")
    if result.status == "not run":  # An error, since some tools count a skipped test as green.
        return test._replace(problem="error", message=f"not run: {result.observed}")
    return test
