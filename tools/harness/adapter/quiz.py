"""Asks the client questions, and decides when an answer is wrong."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import trio

from ..failures import CaseError, WrongAnswerError
from ..models.answer_key import AnswerKey
from ..questions import Question, describe_difference, format_answer, matches_any
from ..services import MOLD
from ..timeouts import TimeLimit
from .dialogue import Dialogue
from .monitor import ClientMonitor

CONFIRM_SECONDS = 0.02  # Between the two times that a changed answer is asked for
RETRY_SECONDS_MIN = 0.002
RETRY_SECONDS_MAX = 0.2
MESSAGES_PER_TIMEOUT = 2000  # Each time this many messages are unread, a client gets more time.
RECONNECTIONS_MAX = 5  # While one question waits for its right answer
# What a client answers about a stock that it knows nothing of
BLANK_ANSWERS: tuple[object, ...] = (None, 0, [], False, "halted")


class GradedReply(NamedTuple):
    """An adapter's reply to a question, and whether it is right."""

    fields: dict[str, object]
    is_right: bool

    @property
    def answer(self) -> object:
        return self.fields.get("answer")

    @property
    def is_error(self) -> bool:
        return "error" in self.fields


async def ask_once(
    dialogue: Dialogue, key: AnswerKey, question: Question, seconds: float
) -> GradedReply:
    """Ask the question, and grade the reply against all that has been sent by then."""
    fields = await dialogue.send(question.prompt(), key.stream.last, TimeLimit(seconds))
    key.catch_up()
    is_right = "error" not in fields and matches_any(fields.get("answer"), key.answers(question))
    return GradedReply(fields, is_right)


def retry_pauses() -> Iterator[float]:
    """Yield the seconds to pause before each further try of a question, doubling up to a limit."""
    seconds = RETRY_SECONDS_MIN
    while True:
        yield seconds
        seconds = min(2 * seconds, RETRY_SECONDS_MAX)


def wrong_answer_error(question: Question, reply: GradedReply, key: AnswerKey) -> WrongAnswerError:
    """Return the failure for a wrong reply, with every right answer and the deciding messages."""
    preferred, *others = key.answers(question)
    expected, observed = describe_difference(reply.answer, preferred)
    if reply.is_error:
        observed = f"the error {format_answer(reply.fields['error'])}"
    right_texts = dict.fromkeys([expected, *map(format_answer, others)])
    expected = f"{' or '.join(right_texts)}, in answer to: {question.text}"
    return WrongAnswerError(question, expected, observed, key.evidence(question))


class Quiz:
    """Holds a client's answers to those of the answer keys.

    A program may answer before it has read everything, so a wrong answer is asked for again. For
    the same reason, an answer that has changed must be right twice.

    `check_conduct` is called after every reply, and raises if the client did something else wrong.
    If `known_symbols` are given, the client is asked about no others.
    """

    def __init__(
        self,
        monitor: ClientMonitor,
        check_conduct: Callable[[], None],
        known_symbols: Sequence[str] = (),
    ) -> None:
        self.keys: dict[str, AnswerKey] = {}  # By service, once the client has connected to it
        self.right_answers = 0
        self._monitor = monitor
        self._dialogue = monitor.dialogue
        self._check_conduct = check_conduct
        self._known_symbols = known_symbols
        self._last_right_answers: dict[Question, object] = {}
        # For each question: the key, and its last message, when the answer was last confirmed
        self._confirmed_at: dict[Question, tuple[AnswerKey, int]] = {}
        # The answers of a client that has lawfully stopped applying messages
        self._frozen_answers: dict[Question, list[object]] | None = None

    async def review(self, service: str, *, everything: bool = False) -> None:
        """Ask every question about whatever the latest messages named, or about everything."""
        key = self.keys[service]
        key.catch_up()
        questions = [
            question
            for question in key.questions_due(everything=everything)
            if self._is_symbol_known(question) and self._dialogue.may_ask(question.name)
        ]
        if not questions:
            return
        await self._confirm(service, questions)
        key.last_confirmed = key.last_read
        self._dialogue.transcript.note("answer", f"{len(questions)} right, as of #{key.last_read}")

    def _is_symbol_known(self, question: Question) -> bool:
        if question.symbol is None or not self._known_symbols:
            return True
        return question.symbol in self._known_symbols

    async def ask(self, service: str, question: Question) -> None:
        """Ask one question that a case names, unless its answer was confirmed just now."""
        key = self.keys[service]
        key.catch_up()
        try:
            key.answers(question)
        except LookupError as why:
            raise CaseError(f"it asks `{question.name}`, but {why}") from None
        if not self._dialogue.may_ask(question.name):
            return
        if self._dialogue.program.is_manual:
            await self._ask_person(key, question)
        elif self._confirmed_at.get(question) != (key, key.last_read):
            await self._confirm(service, [question])

    def allow_frozen_answers(self, service: str) -> None:
        """Remember the answers that are right now, and excuse a client that keeps giving them.

        This is for a client that may lawfully stop applying messages from here on.
        """
        key = self.keys.get(service)
        if key is None or self._frozen_answers is not None:
            return
        key.catch_up()
        self._frozen_answers = {
            question: key.answers(question) for question in key.questions_due(everything=True)
        }

    async def _ask_person(self, key: AnswerKey, question: Question) -> None:
        """Ask a person, who gets two tries and may skip an optional question."""
        for is_second_try in (False, True):
            reply = await ask_once(self._dialogue, key, question, self._dialogue.timeouts.step)
            self._check_conduct()
            was_skipped = not self._dialogue.may_ask(question.name)
            if was_skipped:
                return
            self._add_to_transcript(question, reply)
            if reply.is_right:
                self.right_answers += 1
                if is_second_try:
                    self._monitor.warn(f"It took two tries to answer: {question.text}")
                return
            if not is_second_try:
                self._dialogue.tell_person(
                    "That is not what the wire says. Check it, and try once more."
                )
        raise wrong_answer_error(question, reply, key)

    async def _confirm(self, service: str, questions: list[Question]) -> None:
        """Wait for each changed answer to become right, then require all answers to be right.

        A client that follows a change has not given up, so it loses any excuse that it had.
        """
        key = self.keys[service]
        changed = [question for question in questions if self._has_changed(key, question)]
        must_follow_a_change = any(question in self._last_right_answers for question in changed)
        # MoldUDP64 gives no figure for when to ask again, so such a client gets twice the time.
        usual_factor = 2 if service == MOLD else 1
        time_factor = usual_factor + (key.last_read - key.last_confirmed) // MESSAGES_PER_TIMEOUT
        for question in changed:
            await self._require_right_answer(service, question, time_factor, questions)
            if question.name == "feed_time":  # It has caught up.
                time_factor = usual_factor
        await trio.sleep(CONFIRM_SECONDS)
        for question in questions:
            await self._require_right_answer(service, question, time_factor, questions)
            self._confirmed_at[question] = key, key.last_read
        if must_follow_a_change and self._monitor.are_errors_excused:
            # It has gone on applying messages, so it can no longer be said to have given up.
            self._monitor.reason_to_give_up = None
            self._frozen_answers = None

    def _has_changed(self, key: AnswerKey, question: Question) -> bool:
        """Return whether the right answer is new since the client last gave one."""
        if question not in self._last_right_answers:
            return True
        return self._last_right_answers[question] != key.answers(question)[0]

    async def _require_right_answer(
        self, service: str, question: Question, time_factor: int, batch: list[Question]
    ) -> None:
        """Ask until the answer is right. Raise if it stays wrong and nothing excuses that.

        `batch` is all the questions that are being asked together.
        """
        key = self.keys[service]
        reply = await self._ask_until_right(service, question, time_factor)
        if reply.is_right:
            self._last_right_answers[question] = key.answers(question)[0]
            self.right_answers += 1
            return
        if warning := key.adopt_other_design(question, reply.answer):
            self._monitor.warn(warning)
            return
        failure = wrong_answer_error(question, reply, key)
        if await self._gives_only_frozen_answers(key, batch):
            raise self._monitor.excuse("it applied no more messages")
        if reply.is_error and self._monitor.are_errors_excused:
            raise self._monitor.excuse(f"it answered with {failure.observed}")
        self._add_to_transcript(question, reply)
        limit = TimeLimit(time_factor * self._dialogue.timeouts.answer)
        failure.detail = f", for {limit.seconds:g} s{limit.advice}"
        raise failure

    async def _ask_until_right(
        self, service: str, question: Question, time_factor: int
    ) -> GradedReply:
        """Return the first right reply, or the last wrong one once the time is up.

        The time starts again whenever the client has to reconnect.
        """
        key = self.keys[service]
        timeouts = self._dialogue.timeouts
        began = trio.current_time()
        reconnections = 0
        pauses = retry_pauses()
        while True:
            reply = await ask_once(self._dialogue, key, question, time_factor * timeouts.step)
            self._check_conduct()
            if reply.is_right:
                return reply
            may_reconnect = reconnections < RECONNECTIONS_MAX
            if may_reconnect and await self._monitor.expect_reconnection(service):
                began = trio.current_time()
                reconnections += 1
            elif trio.current_time() - began >= time_factor * timeouts.answer:
                return reply
            await trio.sleep(next(pauses))

    async def _gives_only_frozen_answers(self, key: AnswerKey, questions: list[Question]) -> bool:
        """Return whether the client was allowed to stop, and gives only old or blank answers.

        This asks each of `questions` once more.
        """
        if self._frozen_answers is None:
            return False
        for question in questions:
            reply = await ask_once(self._dialogue, key, question, self._dialogue.timeouts.step)
            allowed = (*self._frozen_answers.get(question, ()), *BLANK_ANSWERS)
            if question.name != "feed_time" and not matches_any(reply.answer, allowed):
                return False
        return True

    def _add_to_transcript(self, question: Question, reply: GradedReply) -> None:
        self._dialogue.transcript.note("prompt", question.text)
        given = reply.fields["error"] if reply.is_error else reply.answer
        self._dialogue.transcript.note("answer", format_answer(given))
