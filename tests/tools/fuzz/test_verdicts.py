"""The fuzzer classifies a failure by its type, whatever its sentences say."""

import pytest

from haltcross.tools.fuzz.verdicts import verdict_for
from haltcross.tools.harness.crashes import Crash
from haltcross.tools.harness.failures import (
    ExitedError,
    FailedError,
    NoReplyError,
    RefusedPromptError,
    TimeLimitError,
    UncaughtError,
    WrongAnswerError,
)
from haltcross.tools.harness.questions import Question
from haltcross.tools.harness.timeouts import TimeLimit

CRASH = Crash("KeyError", "7", "book.py:12", is_uncaught=True)


@pytest.mark.parametrize("sentence", ["nothing in 3 s", "silence", "a; --b, for 3 s"])
@pytest.mark.parametrize(
    ("failure", "kind"),
    [
        (TimeLimitError("a login", TimeLimit(3)), "hang"),
        (NoReplyError("a reply", TimeLimit(3)), "hang"),
        (FailedError("a heartbeat", ""), "conduct"),
        (RefusedPromptError("Log out.", ""), "conduct"),
        (WrongAnswerError(Question("volume", "ABC"), "100", "", []), "state"),
        (ExitedError(1, "exited with status 1"), "crash"),
        (UncaughtError(CRASH), "crash"),
    ],
)
def test_rewording_a_failure_changes_its_text_and_not_its_kind(failure, kind, sentence):
    failure.observed = sentence
    verdict = verdict_for(failure)
    assert verdict.kind == kind
    assert sentence in verdict.text


def test_a_verdict_leaves_out_the_advice_on_certifys_options():
    failure = TimeLimitError("a login", TimeLimit(3, "--reconnect-timeout"))
    assert failure.observed_in_full == "nothing in 3 s; --reconnect-timeout allows more"
    assert verdict_for(failure).text == "we expected a login, and saw nothing in 3 s"


def test_a_crash_is_named_by_the_report_in_the_programs_output():
    assert verdict_for(UncaughtError(CRASH)).signature == "KeyError at book.py:12"
