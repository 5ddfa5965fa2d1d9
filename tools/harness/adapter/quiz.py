"""Putting questions, and deciding when an answer is wrong."""

from collections.abc import Callable, Iterable, Sequence

import trio

from ..failures import CaseError, FailedError
from ..models.answer_key import AnswerKey
from ..models.questions import Question, difference, is_among, shown
from .dialogue import Dialogue, Limit
from .monitor import Sessions

CONFIRM_SECONDS = 0.02
REASK_SECONDS = 0.002, 0.2  # The pause doubles from the first to the second.
MESSAGES_PER_LIMIT = 2000  # A client gets one more time limit for each so many unread messages.
RETURNS_MAX = 5  # While one question waits
BLANKS: tuple[object, ...] = None, 0, [], False, "halted"  # Of a stock that it knows nothing of


class WrongAnswerError(FailedError):
    def __init__(self, question: Question, reply: dict[str, object], truth: AnswerKey) -> None:
        right, *others = truth.answers(question)
        expected, came = difference(reply.get("answer"), right)
        lawful = [text for text in dict.fromkeys(map(shown, others)) if text != expected]
        super().__init__(
            f"{' or '.join([expected, *lawful])}, in answer to: {question.text}",
            f"the error {shown(reply['error'])}" if "error" in reply else came,
            evidence=truth.evidence(question),
        )
        self.question = question


async def put_question(
    dialogue: Dialogue, truth: AnswerKey, question: Question, seconds: float
) -> tuple[bool, dict[str, object]]:
    """Whether the reply is right, and the reply."""
    reply = await dialogue.put(question.prompt(), truth.stream.last, Limit(seconds))
    truth.catch_up()
    return "error" not in reply and is_among(reply.get("answer"), truth.answers(question)), reply


class Quiz:
    """A program may answer before it has read everything, so a wrong answer is asked for again.

    For the same reason, an answer that has changed must be right twice.
    """

    def __init__(
        self, sessions: Sessions, check: Callable[[], None], symbols: Sequence[str] = ()
    ) -> None:
        """If there are `symbols`, the client knows no others."""
        self._symbols = symbols
        self.truths: dict[str, AnswerKey] = {}  # By service, once the client has connected to it
        self.frozen: dict[Question, list[object]] | None = None  # What one that aborts would say
        self.answered = 0
        self._sessions, self._dialogue, self._check = sessions, sessions.dialogue, check
        self._given: dict[Question, object] = {}  # The last right answers
        self._settled: dict[Question, tuple[AnswerKey, int]] = {}  # As of which message

    async def review(self, service: str, *, everything: bool = False) -> None:
        """Every question about whatever the latest messages named."""
        truth = self.truths[service]
        truth.catch_up()
        due = (
            q
            for q in truth.due(everything)
            if not self._symbols or q.symbol in (None, *self._symbols)
        )
        questions = [each for each in due if self._dialogue.knows(each.name)]
        if questions:
            await self._settle(service, questions)
            truth.confirmed = truth.number
            self._dialogue.transcript.note(
                "answer", f"{len(questions)} right, as of #{truth.number}"
            )

    async def ask(self, service: str, question: Question) -> None:
        truth = self.truths[service]
        truth.catch_up()
        try:
            truth.answers(question)
        except LookupError as why:
            raise CaseError(f"it asks `{question.name}`, but {why}") from None
        if not self._dialogue.knows(question.name):
            return
        if self._dialogue.driver.is_person:
            await self._ask_person(truth, question)
        elif self._settled.get(question) != (truth, truth.number):
            await self._settle(service, [question])

    async def _ask_person(self, truth: AnswerKey, question: Question) -> None:
        for is_last_try in (False, True):
            is_right, reply = await put_question(
                self._dialogue, truth, question, self._dialogue.patience.step
            )
            self._check()
            if not self._dialogue.knows(question.name):  # It was skipped.
                return
            self._note(question, reply)
            if is_right:
                self.answered += 1
                if is_last_try:
                    self._sessions.warnings[f"It took two tries to answer: {question.text}"] = None
                return
            if not is_last_try:
                self._dialogue.tell("That is not what the wire says. Check it, and try once more.")
        raise WrongAnswerError(question, reply, truth)

    async def _settle(self, service: str, questions: list[Question]) -> None:
        truth = self.truths[service]
        given = self._given
        changed = [q for q in questions if q not in given or given[q] != truth.answers(q)[0]]
        has_followed = any(question in given for question in changed)
        scale = 1 + (truth.number - truth.confirmed) // MESSAGES_PER_LIMIT
        scale += service == "mold"  # MoldUDP64 gives no figure for when to ask again.
        for question in changed:
            await self._until_right(service, question, scale, questions)
            if question.name == "feed_time":  # It has caught up.
                scale = 1 + (service == "mold")
        await trio.sleep(CONFIRM_SECONDS)
        for question in questions:
            await self._until_right(service, question, scale, questions)
            self._settled[question] = truth, truth.number
        leave = self._sessions.leave
        if has_followed and leave and leave.with_error:  # It has gone on, so it cannot plead that.
            self._sessions.leave = self.frozen = None

    async def _until_right(
        self, service: str, question: Question, scale: int, among: Iterable[Question]
    ) -> None:
        truth, patience = self.truths[service], self._dialogue.patience
        began, pause, returns = trio.current_time(), REASK_SECONDS[0], 0
        while True:
            is_right, reply = await put_question(
                self._dialogue, truth, question, scale * patience.step
            )
            self._check()
            if is_right:
                self._given[question] = truth.answers(question)[0]
                self.answered += 1
                return
            if returns < RETURNS_MAX and await self._sessions.regain(service):
                began, returns = trio.current_time(), returns + 1
            elif trio.current_time() - began >= scale * patience.answer:
                break
            await trio.sleep(pause)
            pause = min(2 * pause, REASK_SECONDS[1])
        if warning := truth.concede(question, reply.get("answer")):
            self._sessions.warnings[warning] = None
            return
        failure = WrongAnswerError(question, reply, truth)
        if self.frozen is not None and await self._has_frozen(truth, among):
            raise self._sessions.excuse("it applied no more messages")
        if "error" in reply and self._sessions.leave and self._sessions.leave.with_error:
            raise self._sessions.excuse(f"it answered with {failure.came}")
        self._note(question, reply)
        failure.came += f", for {scale * patience.answer:g} s; --timeout allows more"
        raise failure

    async def _has_frozen(self, truth: AnswerKey, questions: Iterable[Question]) -> bool:
        assert self.frozen is not None
        for question in questions:
            _, reply = await put_question(
                self._dialogue, truth, question, self._dialogue.patience.step
            )
            was = self.frozen.get(question, ())
            if question.name != "feed_time" and not is_among(reply.get("answer"), (*was, *BLANKS)):
                return False
        return True

    def freeze(self, service: str) -> None:
        """From here on, the client may keep to the answers that are right now."""
        if (truth := self.truths.get(service)) and self.frozen is None:
            truth.catch_up()
            self.frozen = {question: truth.answers(question) for question in truth.due(True)}

    def _note(self, question: Question, reply: dict[str, object]) -> None:
        self._dialogue.transcript.note("prompt", question.text)
        self._dialogue.transcript.note("answer", shown(reply.get("error", reply.get("answer"))))
