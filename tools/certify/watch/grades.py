"""The result of each check in a drill."""

from collections.abc import Callable, Collection, Iterable, Sequence

from ..results import Result
from .checks import CHECKS

CheckKey = tuple[str, str]  # A check's name, and the service on which it is graded


class Grades:
    """Records what the drill has seen of each check.

    A failure stands, whatever follows it, and a pass outranks "not seen". Anything recorded for a
    check that the user did not choose is ignored, but a name that is not in `CHECKS` raises.
    """

    def __init__(self, results: list[Result]) -> None:
        self._results = {(result.trial.case.name, result.trial.uses): result for result in results}
        # Gives a result that has just failed the transcript, the output and the capture's name
        self.attach_context: Callable[[Result], None] = lambda result: None

    def checks_for(self, exercise: str, services: Iterable[str]) -> list[CheckKey]:
        """Return the chosen checks to which the exercise's outcome belongs.

        Those are the checks that have only this exercise. If none of them was chosen, they are the
        checks that have it among others.
        """
        keys = []
        for service in services:
            chosen = [name for name, graded_on in self._results if graded_on == service]
            with_exercise = [name for name in chosen if exercise in CHECKS[name].exercises]
            with_no_other = [name for name in with_exercise if len(CHECKS[name].exercises) == 1]
            keys += [(name, service) for name in with_no_other or with_exercise]
        return keys

    def _chosen_result(self, check: str, service: str) -> Result | None:
        """Return the check's result on that service, or None if the user did not choose it."""
        if check not in CHECKS:
            raise KeyError(f"the drill has no check named {check!r}")
        return self._results.get((check, service))

    def has_failed(self, check: str, service: str) -> bool:
        result = self._chosen_result(check, service)
        return result is not None and result.status == "failed"

    def mark_passed(self, check: str, service: str, what_was_seen: str) -> None:
        result = self._chosen_result(check, service)
        if result and result.status != "failed":
            result.status = "passed"
            result.observed = what_was_seen

    def mark_not_seen(self, check: str, service: str, why: str) -> None:
        """Record why the check could not be judged, unless it has already passed or failed."""
        result = self._chosen_result(check, service)
        if result and result.status in ("not run", "not seen"):
            result.status = "not seen"
            result.observed = why

    def mark_failed(
        self, check: str, service: str, expected: str, observed: str, evidence: Sequence[str] = ()
    ) -> None:
        """Record the check's first failure, with the transcript and output as they stand now."""
        result = self._chosen_result(check, service)
        if result and result.status != "failed":
            result.status = "failed"
            result.expected = expected
            result.observed = observed
            result.rule = CHECKS[check].rule
            result.evidence = list(evidence)
            self.attach_context(result)

    def warn(self, check: str, service: str, text: str) -> None:
        result = self._chosen_result(check, service)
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
