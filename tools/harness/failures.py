"""The ways in which a case ends early."""

from collections.abc import Sequence

from .program.crashes import Crash


class FailedError(Exception):
    """The client is wrong. With no `rule`, the case's own applies."""

    def __init__(
        self, expected: str, came: str, rule: str = "", evidence: Sequence[str] = ()
    ) -> None:
        self.expected, self.came, self.rule, self.evidence = expected, came, rule, list(evidence)


class ExitedError(FailedError):
    """The program has ended. A negative status is a signal."""

    def __init__(self, status: int, ending: str, crash: Crash | None = None) -> None:
        cause = str(crash) if crash and (status or crash.is_uncaught) else ""
        super().__init__("the client to keep running", f"it {ending}{cause}")
        self.status, self.crash = status, crash if cause else None


class ExcusedError(Exception):
    """The client made a lawful choice that leaves the rest of the case with nothing to examine."""


class CaseError(Exception):
    """The case itself is at fault, so it says nothing about the client."""


class StoppedError(Exception):
    """The run cannot go on, or need not."""
