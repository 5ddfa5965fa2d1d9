"""Finds the first message of a long feed after which a client is wrong.

A fresh copy of the client gets the same feed on a clean line: all that it had been right about at
once, then one message at a time, with the question after each.
"""

from functools import partial
from typing import Any

import trio

from ....engine.commands import Command
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.venue import LoginError, Seat, Venue, service_of
from ....gateway.translation.describe import describe_bytes
from ....gateway.translation.stream import Stream
from ....protocol import glimpse
from ...harness.adapter.dialogue import Dialogue, Patience
from ...harness.adapter.quiz import (
    CONFIRM_SECONDS,
    MESSAGES_PER_LIMIT,
    REASK_SECONDS,
    WrongAnswerError,
    put_question,
)
from ...harness.client_harness import Site
from ...harness.failures import FailedError
from ...harness.models.feed_answers import FeedAnswers
from ...harness.models.questions import Question
from ...harness.program.manual import unless_gone
from ...harness.wire.transcript import Transcript
from .step_prompts import connect_prompt

SLOW_MESSAGES_MAX = 200


class Rerun(Venue):
    """A feed that grows only when told to. Its snapshot is empty, until one is taken."""

    SOUP_PORTS = "itch", "itch_backup", "glimpse"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.feed = Stream()
        self.take_snapshot()

    def take_snapshot(self) -> None:
        """Of a feed that so far has only the kinds of message that a snapshot holds."""
        self._snapshot = Stream()
        for data in self.feed.messages():
            self._snapshot.append(data)
        self._snapshot.append(glimpse.encode(glimpse.EndOfSnapshot(self.feed.last + 1)))
        self._snapshot.commit()

    def seat(self, port_name: str, account: Account) -> Seat:
        if service_of(port_name) == "itch":
            return Seat(account.username, self.feed)
        if port_name == "glimpse":
            return Seat(account.username, self._snapshot, first=1)
        raise LoginError("only the feed is served")

    async def keep_time(self) -> None:
        await trio.sleep_forever()

    async def run(self, command: Command) -> dict[str, Any]:
        raise NotImplementedError


class Search:
    def __init__(
        self,
        site: Site,
        patience: Patience,
        scenario: Scenario,
        transport: str,
        messages: list[bytes],
        question: Question,
    ) -> None:
        self._site, self._patience, self._scenario = site, patience, scenario
        self._transport, self._messages, self._question = transport, messages, question
        self._number = 0  # Of the last message released
        self._surely_read = 0  # The last one that changed the answer, and was answered rightly

    async def explain(self, right_through: int) -> list[str]:
        """A quick pass can be a few messages ahead of the client, so a slow one follows it."""
        failure = await self._pass(right_through, len(self._messages), 0)
        if failure is None:
            return [
                f"It was right as of message #{right_through:,}, and is right when the same "
                "messages come one by one on a clean line. So look at its recovery, or at bursts."
            ]
        last = self._number
        if last > right_through:
            first = max(self._surely_read, last - SLOW_MESSAGES_MAX, right_through)
            failure = await self._pass(first, last, CONFIRM_SECONDS) or failure
        if self._number <= right_through:
            return [f"A second copy failed before it could be searched: {failure.came}"]
        culprit = describe_bytes("itch50", False, self._messages[self._number - 1])
        return [
            f"It is first wrong after message #{self._number:,}: {culprit}",
            f"Expected then: {failure.expected}",
            f"Came then: {failure.came}",
            *failure.evidence,
        ]

    async def _pass(self, first: int, last: int, pause: float) -> FailedError | None:
        self._number = self._surely_read = first
        opening = self._site.open_case(
            Rerun, self._scenario, [], has_mold=self._transport == "mold"
        )
        async with opening as (stage, driver):
            stage.open_doors()
            dialogue = Dialogue(driver, self._patience, Transcript())
            try:
                stepping = partial(self._step_through, stage.server.venue, dialogue, last, pause)
                await unless_gone(driver, stepping)
            except FailedError as failure:
                return failure
        return None

    async def _step_through(
        self, venue: Rerun, dialogue: Dialogue, last: int, pause: float
    ) -> None:
        truth, patience = FeedAnswers(venue.feed, lambda message: None), self._patience
        await dialogue.order(connect_prompt(self._transport), 0, patience.to_start)
        seconds = patience.start + patience.answer * (self._number // MESSAGES_PER_LIMIT)
        before: object = None
        for number in range(self._number, last + 1):
            for data in self._messages[venue.feed.last : number]:
                venue.feed.append(data)
            venue.feed.release()
            self._number = number
            truth.catch_up()
            if not truth.stocks or self._question.symbol not in (None, *truth.stocks):
                continue
            await trio.sleep(pause)
            await self._until_right(dialogue, truth, seconds)
            if before != (answer := truth.answers(self._question)[0]):
                before, self._surely_read = answer, number
            seconds = patience.answer

    async def _until_right(self, dialogue: Dialogue, truth: FeedAnswers, seconds: float) -> None:
        deadline, pause = trio.current_time() + seconds, REASK_SECONDS[0]
        while True:
            is_right, reply = await put_question(dialogue, truth, self._question, max(seconds, 1))
            if is_right:
                return
            if trio.current_time() >= deadline:
                raise WrongAnswerError(self._question, reply, truth)
            await trio.sleep(pause)
            pause = min(2 * pause, REASK_SECONDS[1])
