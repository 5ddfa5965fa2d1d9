"""JUnit XML."""

from collections.abc import Sequence
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from ...gateway.translation.describe import one_line


class JUnitTest(NamedTuple):
    group: str
    name: str
    seconds: float = 0
    problem: Literal["failure", "error", "skipped"] | None = None
    message: str = ""
    details: Sequence[str] = ()
    output: Sequence[str] = ()


def junit_xml(suite_name: str, tests: Sequence[JUnitTest]) -> bytes:
    problems = [test.problem for test in tests]
    counts = {
        "tests": str(len(tests)),
        "failures": str(problems.count("failure")),
        "errors": str(problems.count("error")),
        "time": f"{sum(test.seconds for test in tests):.3f}",
    }
    root = ElementTree.Element("testsuites", counts)
    skipped = str(problems.count("skipped"))  # Jenkins's junit-10.xsd has it only on a suite.
    suite = ElementTree.SubElement(root, "testsuite", counts, name=suite_name, skipped=skipped)
    for test in tests:
        names = {"classname": one_line(test.group), "name": one_line(test.name)}
        case = ElementTree.SubElement(suite, "testcase", names, time=f"{test.seconds:.3f}")
        if test.problem:
            problem = ElementTree.SubElement(case, test.problem, message=one_line(test.message))
            problem.text = "\n".join(map(one_line, test.details))
        if test.output:
            ElementTree.SubElement(case, "system-out").text = "\n".join(map(one_line, test.output))
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml


Test = JUnitTest  # TEMPORARY
