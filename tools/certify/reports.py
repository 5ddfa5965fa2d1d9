"""The terminal's summary, `junit.xml` and `report.html`."""

from collections import Counter
from datetime import datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...gateway.describe import printable
from ..junit import Test, junit_xml
from .run import Result

CONTEXT_LINES = 12
PAGE_LINES = 200
OUTPUT_LINES = 8


def explain(result: Result) -> list[str]:
    """A failure, in safe text."""
    lines = [
        f"expected  {result.expected}",
        f"came      {result.came}",
        f"rule      {result.rule}",
        "",
        *(f"  {who:<9}{text}" for who, text in result.transcript[-CONTEXT_LINES:]),
        *(f"  {'output':<9}{line}" for line in result.output[-OUTPUT_LINES:]),
    ]
    return [printable(line) for line in lines]


def show_result(result: Result) -> None:
    word = {"passed": "pass", "failed": "FAIL", "not run": "NOT RUN"}[result.status]
    print(f"{word}  {result.trial.name:<38}{printable(result.trial.case.title)}")
    details = explain(result) if result.status == "failed" else [printable(result.came)]
    print(
        "".join(f"      {line}\n" for line in details) * (result.status != "passed"),
        end="",
        flush=True,
    )


def verdict(results: list[Result]) -> str:
    counts = Counter(result.status for result in results)
    figures = ", ".join(f"{counts[s]} {s}" for s in ("passed", "failed", "not run") if counts[s])
    return f"{'Ready' if counts['passed'] == len(results) else 'Not ready'}: {figures}"


def write_reports(
    folder: Path, results: list[Result], seed: int, client: str, left_out: int
) -> None:
    (folder / "junit.xml").write_bytes(junit_xml("haltcross certify", list(map(_as_test, results))))
    pages = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0], "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = pages.get_template("report.html").render(
        results=results,
        by_status={
            s: [r for r in results if r.status == s] for s in ("failed", "not run", "passed")
        },
        verdict=verdict(results),
        seed=seed,
        client=client,
        left_out=left_out,
        when=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        lines=PAGE_LINES,
        context=CONTEXT_LINES,
    )
    (folder / "report.html").write_text(page, "utf-8")


def _as_test(result: Result) -> Test:
    test = Test(result.trial.uses, result.trial.case.name, result.seconds)
    if result.status == "failed":
        message = f"expected: {result.expected}; came: {result.came}"
        return test._replace(problem="failure", message=message, details=explain(result))
    if result.status == "not run":  # An error, since some tools count a skipped test as green.
        return test._replace(problem="error", message=f"not run: {result.came}")
    return test
