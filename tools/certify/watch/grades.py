"""The result of each check in a drill."""

from collections.abc import Callable, Collection, Iterable, Sequence

from ..results import Result
from .checks import CHECKS

CheckKey = tuple[str, str]  # A check's name, and the service on which it is graded


class Grades:
    """Records what the drill has seen of each check.

    A failure stands, whatever follows it, and a pass outranks "not seen". Anything recorded for a
    check that the user did not choose is ignored.
    """

    def __init__(self, results: list[Result]) -> None:
        self._results = {(result.trial.case.name, result.trial.uses): result for result in results}
        self.on_failure: Callable[[Result], None] = lambda result: None

    def checks_for(self, exercise: str, services: Iterable[str]) -> list[CheckKey]:
        """Return the chosen checks to which the exercise's outcome belongs.

        Those are the checks that have only this exercise. If none of them was chosen, they are the
        checks that have it among others.
        """
        keys = []
        for service in services:
            chosen = [name for name, graded_on in self._results if graded_on == service]
            helped = [name for name in chosen if exercise in CHECKS[name].exercises]
            own = [name for name in helped if len(CHECKS[name].exercises) == 1]
            keys += [(name, service) for name in own or helped]
        return keys

    def has_failed(self, check: str, service: str) -> bool:
        result = self._results.get((check, service))
        return result is not None and result.status == "failed"

    def mark_passed(self, check: str, service: str, what_was_seen: str) -> None:
        result = self._results.get((check, service))
        if result and result.status != "failed":
            result.status = "passed"
            result.observed = what_was_seen

    def mark_not_seen(self, check: str, service: str, why: str) -> None:
        result = self._results.get((check, service))
        if result and result.status in ("not run", "not seen"):
            result.status = "not seen"
            result.observed = why

    def mark_failed(
        self, check: str, service: str, expected: str, observed: str, evidence: Sequence[str] = ()
    ) -> None:
        result = self._results.get((check, service))
        if result and result.status != "failed":
            result.status = "failed"
            result.expected = expected
            result.observed = observed
            result.rule = CHECKS[check].rule
            result.evidence = list(evidence)
            self.on_failure(result)

    def warn(self, check: str, service: str, text: str) -> None:
        result = self._results.get((check, service))
        if result and text not in result.warnings:
            result.warnings.append(text)

    def share_time(self, checks: list[CheckKey], seconds: float) -> None:
        """Divide an exercise's duration among its checks."""
        for key in checks:
            self._results[key].seconds += seconds / len(checks)

    def mark_rest_not_seen(self, used_services: Collection[str]) -> None:
        """Grade the checks that no exercise reached, once the drill has run to its end."""
        for (check, service), result in self._results.items():
            if result.status != "not run":
                continue
            if service in used_services:
                self.mark_not_seen(check, service, "it was not connected at the time")
            else:
                self.mark_not_seen(check, service, "it never connected")
