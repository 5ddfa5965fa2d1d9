"""The terminal's summary, `junit.xml` and `report.html`."""

from collections import Counter
from datetime import datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...gateway.output.files import write_file
from ...gateway.translation.describe import one_line
from ..harness.junit import Test, junit_xml
from .coverage import Row, table
from .runner.case_runner import Result

CONTEXT_LINES = 12
PAGE_LINES = 200
OUTPUT_LINES = 8
MISSED_SHOWN_MAX = 6
WORDS = {"passed": "pass", "failed": "FAIL", "not seen": "not seen", "not run": "NOT RUN"}
READY, NO_FAULT = "Ready", "No fault seen"


def explain(result: Result) -> list[str]:
    """A failure, in safe text."""
    lines = [
        f"expected  {result.expected}",
        f"came      {result.came}",
        f"rule      {result.rule}",
        *(f"{'' if n else 'because':<10}{line}" for n, line in enumerate(result.evidence)),
        "",
        *(f"  {who:<9}{text}" for who, text in result.transcript[-CONTEXT_LINES:]),
        *(f"  {'output':<9}{line}" for line in result.output[-OUTPUT_LINES:]),
    ]
    return [one_line(line) for line in lines]


def show_result(result: Result) -> None:
    heading = f"{WORDS[result.status]}  {result.trial.name}"
    print(f"{heading:<43} {one_line(result.trial.case.title)}")
    details = [one_line(f"warning   {text}") for text in result.warnings]
    if result.status != "passed":
        details += explain(result) if result.status == "failed" else [one_line(result.came)]
    print("".join(f"      {line}\n" for line in details), end="", flush=True)


def _figures(results: list[Result]) -> str:
    counts = Counter[str](result.status for result in results)
    return ", ".join(f"{counts[status]} {status}" for status in WORDS if counts[status])


def verdict(results: list[Result]) -> str:
    is_ready = all(result.status == "passed" for result in results)
    return f"{READY if is_ready else 'Not ready'}: {_figures(results)}"


def drill_verdict(results: list[Result], is_short: bool) -> str:
    """Never "Ready", since the wire shows only a part.

    It `is_short` if it was stopped, or did not see a check that was named.
    """
    statuses = {result.status for result in results}
    if "failed" in statuses:
        return verdict(results)
    if "passed" not in statuses:
        return f"Nothing was tested: {_figures(results)}"
    return f"{'Incomplete' if is_short or 'not run' in statuses else NO_FAULT}: {_figures(results)}"


def caveats(
    results: list[Result], left_out: list[str], is_person: bool, noun: str = "case"
) -> list[str]:
    """What the verdict does not cover."""
    found = []
    if warned := sum(bool(result.warnings) for result in results):
        found.append(f"{counted(warned, noun)} gave warnings.")
    found += left_out
    if unasked := ", ".join(sorted({name for result in results for name in result.unasked})):
        why = "you skipped them" if is_person else "the adapter does not list them in `knows`"
        found.append(f"Not asked, since {why}: {unasked}.")
    if is_person:
        found.append("A person gets only a sample of the questions that a program gets.")
    return found


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def coverage_of(results: list[Result]) -> list[Row]:
    return table(item for result in results for item in result.exercised)


def show_coverage(results: list[Result]) -> None:
    print("\nMessage types and behaviours that the passed cases exercised:")
    for group, exercised, missed in coverage_of(results):
        rest = ", ".join(missed) if len(missed) <= MISSED_SHOWN_MAX else "see the report"
        share = f"{len(exercised)} of {len(exercised) + len(missed)}"
        print(f"  {group:<22}{share:<10}{f'not: {rest}' * bool(exercised and missed)}".rstrip())


def write_reports(
    folder: Path,
    results: list[Result],
    seed: int,
    client: str,
    verdict: str,
    notes: list[str],
    is_drill: bool,
) -> None:
    """Write both privately: the program's command line and output may hold a password."""
    junit = junit_xml("haltcross certify", list(map(_as_test, results)))
    pages = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: one_line(value) if type(value) is str else value,
    )
    page = pages.get_template("report.html").render(
        results=results,
        by_status={status: [r for r in results if r.status == status] for status in WORDS},
        verdict=verdict,
        is_good=verdict.startswith((READY, NO_FAULT)),
        seed=seed,
        client=client,
        caveats=notes,
        coverage=[] if is_drill else coverage_of(results),
        when=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        lines=PAGE_LINES,
        context=CONTEXT_LINES,
    )
    write_file(folder / "junit.xml", junit, private=True)
    write_file(folder / "report.html", page.encode(), private=True)


def _as_test(result: Result) -> Test:
    test = Test(result.trial.uses, result.trial.case.name, result.seconds)
    unasked = [f"not asked: {', '.join(sorted(result.unasked))}"] * bool(result.unasked)
    test = test._replace(output=[*(f"warning: {text}" for text in result.warnings), *unasked])
    if result.status == "failed":
        message = f"expected: {result.expected}; came: {result.came}"
        return test._replace(problem="failure", message=message, details=explain(result))
    if result.status == "not seen":
        return test._replace(problem="skipped", message=f"not seen: {result.came}")
    if result.status == "not run":  # An error, since some tools count a skipped test as green.
        return test._replace(problem="error", message=f"not run: {result.came}")
    return test
