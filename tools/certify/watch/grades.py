"""Each check's result. It is "not seen" until the wire has shown otherwise."""

from collections.abc import Callable, Iterable, Sequence

from ..runner.case_runner import Result
from .checks import CHECKS

NEVER_CAME = "it never connected"


class Grades:
    """A failure stands, whatever follows it. A check that was not chosen is not graded."""

    def __init__(self, results: list[Result]) -> None:
        self._results = {(each.trial.case.name, each.trial.uses): each for each in results}
        self.illustrate: Callable[[Result], None] = lambda result: None

    def needing(self, exercise: str, services: Iterable[str]) -> list[tuple[str, str]]:
        """The checks that the exercise is for or, if none was chosen, those that it helps."""
        found = []
        for service in services:
            chosen = [name for name, uses in self._results if uses == service]
            helped = [name for name in chosen if exercise in CHECKS[name].exercises]
            own = [name for name in helped if len(CHECKS[name].exercises) == 1]
            found += [(name, service) for name in own or helped]
        return found

    def has_failed(self, check: str, service: str) -> bool:
        result = self._results.get((check, service))
        return bool(result and result.status == "failed")

    def passed(self, check: str, service: str, seen: str) -> None:
        if (result := self._results.get((check, service))) and result.status != "failed":
            result.status, result.came = "passed", seen

    def not_seen(self, check: str, service: str, why: str) -> None:
        result = self._results.get((check, service))
        if result and result.status in ("not run", "not seen"):
            result.status, result.came = "not seen", why

    def warn(self, check: str, service: str, text: str) -> None:
        if (result := self._results.get((check, service))) and text not in result.warnings:
            result.warnings.append(text)

    def failed(
        self, check: str, service: str, expected: str, came: str, evidence: Sequence[str] = ()
    ) -> None:
        if (result := self._results.get((check, service))) and result.status != "failed":
            result.status, result.expected, result.came = "failed", expected, came
            result.rule, result.evidence = CHECKS[check].rule, list(evidence)
            self.illustrate(result)

    def spend(self, checks: list[tuple[str, str]], seconds: float) -> None:
        for key in checks:
            self._results[key].seconds += seconds / len(checks)

    def close(self, used: Iterable[str]) -> None:
        """The drill has run to its end."""
        for (check, service), result in self._results.items():
            if result.status == "not run":
                why = "it was not connected at the time" if service in used else NEVER_CAME
                self.not_seen(check, service, why)
