"""Writing test results as JUnit XML, which CI systems read."""

from collections.abc import Sequence
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from ...gateway.translation.describe import one_line


class JUnitTest(NamedTuple):
    """One test's result."""

    group: str  # JUnit's `classname`
    name: str
    seconds: float = 0
    problem: Literal["failure", "error", "skipped"] | None = None  # None if it passed
    message: str = ""  # The problem, in one line
    details: Sequence[str] = ()  # More lines about the problem
    output: Sequence[str] = ()  # Lines for `system-out`, such as warnings


def junit_xml(suite_name: str, tests: Sequence[JUnitTest]) -> bytes:
    """Return an XML document that holds the tests as one suite."""
    problems = [test.problem for test in tests]
    totals = {
        "tests": str(len(tests)),
        "failures": str(problems.count("failure")),
        "errors": str(problems.count("error")),
        "time": f"{sum(test.seconds for test in tests):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    skipped = str(problems.count("skipped"))  # Jenkins's junit-10.xsd allows it only on a suite.
    suite = ElementTree.SubElement(root, "testsuite", totals, name=suite_name, skipped=skipped)
    for test in tests:
        _add_test(suite, test)
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml


def _add_test(suite: ElementTree.Element, test: JUnitTest) -> None:
    """Add a `testcase` element. All text is escaped, since XML cannot hold control characters."""
    names = {"classname": one_line(test.group), "name": one_line(test.name)}
    case = ElementTree.SubElement(suite, "testcase", names, time=f"{test.seconds:.3f}")
    if test.problem:
        problem = ElementTree.SubElement(case, test.problem, message=one_line(test.message))
        problem.text = "\n".join(map(one_line, test.details))
    if test.output:
        output = ElementTree.SubElement(case, "system-out")
        output.text = "\n".join(map(one_line, test.output))
