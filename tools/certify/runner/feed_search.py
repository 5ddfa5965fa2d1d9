"""Finds the first message of a long feed after which a client is wrong.

A fresh copy of the client gets the same feed on a clean line: all that it had been right about at
once, then one message at a time, with the question after each.
"""

from functools import partial

import trio

from ....gateway.config.scenario import Scenario
from ....gateway.translation.describe import describe_bytes
from ....protocol.protocols import ITCH50
from ...harness.adapter.dialogue import Dialogue
from ...harness.adapter.prompts import connect_prompt
from ...harness.adapter.quiz import (
    CONFIRM_SECONDS,
    MESSAGES_PER_TIMEOUT,
    ask_once,
    retry_pauses,
    wrong_answer_error,
)
from ...harness.client_harness import ClientHarness
from ...harness.failures import ExitedError, FailedError, WrongAnswerError
from ...harness.market.scripted_feed import ScriptedFeed
from ...harness.models.feed_answers import FeedAnswers
from ...harness.questions import Question
from ...harness.services import MOLD
from ...harness.timeouts import Timeouts
from .step_runner import StepRunner

UNCONFIRMED_MESSAGES_MIN = 50  # With fewer since its last right answers, the evidence is plain.
SLOW_MESSAGES_MAX = 200


def feed_search_for(
    failure: FailedError, steps: StepRunner, harness: ClientHarness
) -> "FeedSearch | None":
    """Return a search, if a program crashed or answered wrongly after a long run of the feed."""
    session = steps.session
    dialogue = steps.monitor.dialogue
    transport = steps.trial.feed
    if dialogue.program.is_manual or not transport or session.feed not in steps.quiz.keys.values():
        return None
    if session.feed.stream.last - session.feed.last_confirmed < UNCONFIRMED_MESSAGES_MIN:
        return None
    if isinstance(failure, WrongAnswerError) and failure.question.is_for_feed:
        question = failure.question
    elif isinstance(failure, ExitedError):  # Any question will show whether it is still alive.
        question = Question("best_bid", next(iter(session.exchange.market.stocks), None))
    else:
        return None
    scenario = session.exchange.scenario
    return FeedSearch(harness, dialogue.timeouts, scenario, transport, session.feed, question)


class FeedSearch:
    """Plays the feed of a failed case again, to find where the answer to `question` goes wrong."""

    def __init__(
        self,
        harness: ClientHarness,
        timeouts: Timeouts,
        scenario: Scenario,
        transport: str,
        failed_feed: FeedAnswers,
        question: Question,
    ) -> None:
        self._harness = harness
        self._timeouts = timeouts
        self._scenario = scenario
        self._transport = transport
        self._question = question
        self._messages = list(failed_feed.stream.messages())
        self._last_confirmed = failed_feed.last_confirmed
        self._last_released = 0  # A message's number, in the current pass
        # The last message that changed the answer and was answered rightly, so it was surely read
        self._last_surely_read = 0

    async def find_first_wrong_message(self) -> list[str]:
        """Start the client again, once or twice, and replay the feed to it.

        Return lines of evidence for the report.
        """
        confirmed = self._last_confirmed
        failure = await self._play(confirmed, len(self._messages), pause=0)
        if failure is None:
            return [
                f"It was right as of message #{confirmed:,}, and is right when the same "
                "messages come one by one on a clean line. So look at its recovery, or at bursts."
            ]
        last = self._last_released
        if last > confirmed:  # A quick pass can run ahead of the client, so a slow one follows.
            first = max(self._last_surely_read, last - SLOW_MESSAGES_MAX, confirmed)
            failure = await self._play(first, last, pause=CONFIRM_SECONDS) or failure
        if self._last_released <= confirmed:
            return [f"A second copy failed before it could be searched: {failure.observed_in_full}"]
        culprit = describe_bytes(
            ITCH50.name, inbound=False, data=self._messages[self._last_released - 1]
        )
        return [
            f"It is first wrong after message #{self._last_released:,}: {culprit}",
            f"Expected then: {failure.expected}",
            f"Came then: {failure.observed_in_full}",
            *failure.evidence,
        ]

    async def _play(self, first: int, last: int, pause: float) -> FailedError | None:
        """Step a fresh client from message `first` to `last`, and return its failure, if any."""
        self._last_released = first
        self._last_surely_read = first
        supervisor = self._harness.supervisor
        has_mold = self._transport == MOLD
        async with self._harness.open_market(
            ScriptedFeed, self._scenario, has_mold=has_mold
        ) as market:
            market.accept_connections()
            assert supervisor.program
            dialogue = Dialogue(supervisor.program, self._timeouts)
            try:
                await supervisor.run_unless_it_exits(
                    partial(self._step_through, market.venue, dialogue, first, last, pause)
                )
            except FailedError as failure:
                return failure
        return None

    async def _step_through(
        self, venue: ScriptedFeed, dialogue: Dialogue, first: int, last: int, pause: float
    ) -> None:
        """Release the messages up to `first` at once, then the others up to `last` one by one.

        Require the right answer after each release.
        """
        key = FeedAnswers(venue.feed)
        timeouts = self._timeouts
        await dialogue.instruct(
            connect_prompt(self._transport), after=0, limit=timeouts.start_limit
        )
        seconds = timeouts.start + timeouts.answer * (first // MESSAGES_PER_TIMEOUT)
        previous_answer: object = None
        for number in range(first, last + 1):
            for data in self._messages[venue.feed.last : number]:
                venue.feed.append(data)
            venue.feed.release()
            self._last_released = number
            key.catch_up()
            if not key.stocks or self._question.symbol not in (None, *key.stocks):
                continue  # The feed has not yet named the stock.
            await trio.sleep(pause)
            await self._require_right_answer(dialogue, key, seconds)
            answer = key.answers(self._question)[0]
            if answer != previous_answer:
                previous_answer = answer
                self._last_surely_read = number
            seconds = timeouts.answer

    async def _require_right_answer(
        self, dialogue: Dialogue, key: FeedAnswers, seconds: float
    ) -> None:
        """Ask until the answer is right, and raise if it is still wrong after `seconds`."""
        deadline = trio.current_time() + seconds
        for pause in retry_pauses():
            reply = await ask_once(dialogue, key, self._question, max(seconds, 1))
            if reply.is_right:
                return
            if trio.current_time() >= deadline:
                raise wrong_answer_error(self._question, reply, key)
            await trio.sleep(pause)
