"""The ways in which a test of a program ends early.

A failure's class and attributes say what happened. Its sentences are only for people, so no code
may decide anything by reading them.
"""

from collections.abc import Sequence

from .crashes import Crash
from .questions import Question
from .timeouts import TimeLimit

# The program is at fault


class FailedError(Exception):
    """The program did something wrong. With no subclass, it broke a rule of conduct.

    `rule` is empty if the rule of the case that was running applies. `evidence` lists the messages
    that decide the matter. `detail` continues `observed` with advice or context.
    """

    def __init__(
        self,
        expected: str,
        observed: str,
        rule: str = "",
        evidence: Sequence[str] = (),
        *,
        detail: str = "",
    ) -> None:
        self.expected = expected
        self.observed = observed
        self.rule = rule
        self.evidence = list(evidence)
        self.detail = detail

    @property
    def observed_in_full(self) -> str:
        """What was observed together with its detail, as `certify` reports it."""
        return self.observed + self.detail


class TimeLimitError(FailedError):
    """The program did not do what was expected of it in time."""

    def __init__(self, expected: str, limit: TimeLimit, context: str = "") -> None:
        observed = f"nothing in {limit.seconds:g} s"
        super().__init__(expected, observed, detail=limit.advice + context)


class NoReplyError(TimeLimitError):
    """The adapter did not reply to a prompt in time."""


class RefusedPromptError(FailedError):
    """The adapter replied with an error to a prompt that it should have carried out."""


class WrongAnswerError(FailedError):
    """The adapter's answer to a question is not what the wire says. `observed` is its answer."""

    def __init__(
        self, question: Question, expected: str, observed: str, evidence: Sequence[str]
    ) -> None:
        super().__init__(expected, observed, evidence=evidence)
        self.question = question


class CrashError(FailedError):
    """The program, or one of its threads, has ended. `crash` is the report in its output."""

    def __init__(self, expected: str, what_happened: str, crash: Crash | None) -> None:
        super().__init__(expected, f"it {what_happened}{crash or ''}")
        self.crash = crash


class ExitedError(CrashError):
    """The program's process has ended. A negative status is a signal."""

    def __init__(self, status: int, ending: str, crash: Crash | None = None) -> None:
        if status == 0 and crash and not crash.is_uncaught:
            crash = None  # An error that it merely logged does not explain a clean exit.
        super().__init__("the client to keep running", ending, crash)
        self.status = status


class UncaughtError(CrashError):
    """One of the program's threads has died of an error, while its process lives on."""

    def __init__(self, crash: Crash) -> None:
        super().__init__("every thread to keep running", "reported an uncaught error", crash)


# Nothing can be said against the program


class ExcusedError(Exception):
    """The client made a lawful choice that leaves the rest of the case with nothing to examine."""


class CaseError(Exception):
    """The case itself is at fault, so it says nothing about the client."""


class StoppedError(Exception):
    """The whole run cannot go on, or need not."""


class UnreachableError(Exception):
    """The program under test never connected, or took no connection. `output` is its last."""

    def __init__(self, text: str, output: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.output = list(output)
