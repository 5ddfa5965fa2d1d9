"""Classifies the harness's failures as the fuzzer's verdicts, by their types."""

from ..harness.failures import CrashError, FailedError, TimeLimitError, WrongAnswerError
from ..harness.models.feed_answers import DECIDING_TYPES
from .cases.acts import Verdict


def verdict_for(failure: FailedError) -> Verdict:
    """Return the verdict. It omits the failure's `detail`, which is about `certify`'s options."""
    if isinstance(failure, CrashError):
        signature = failure.crash.signature if failure.crash else ""
        return Verdict("crash", failure.observed, signature)
    if isinstance(failure, WrongAnswerError):
        # Wrong answers that the same types of message decide are likely to have one cause.
        name = failure.question.name
        text = f"it gave {failure.observed}, and not {failure.expected}"
        return Verdict("state", text, topic=DECIDING_TYPES.get(name, name))
    text = f"we expected {failure.expected}, and saw {failure.observed}"
    if isinstance(failure, TimeLimitError):
        return Verdict("hang", text, topic=failure.rule)
    return Verdict("conduct", text, topic=failure.rule)
