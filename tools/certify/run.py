"""Runs cases, each on a fresh market."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import trio

from ...engine.errors import CommandError
from ...gateway.captures.recorder import CASE_MARK, Recorder, create
from ...gateway.exchange import Exchange
from ...gateway.net.taps import Tap
from ...gateway.nursery import open_plain_nursery
from ..transcript import Entry, Transcript
from .cases import Trial
from .dialogue import Dialogue, Patience
from .drivers import OpenDriver
from .examiner import Examiner
from .failures import CaseError, ExcusedError, ExitedError, FailedError, StoppedError
from .questions import Question
from .quiz import WrongAnswerError
from .search import Search
from .stage import open_stage, with_lines
from .witness import Witness

SEARCH_FROM_MESSAGES = 50  # With fewer since its last right answers, the evidence is plain enough.


@dataclass
class Result:
    trial: Trial
    status: Literal["passed", "failed", "not run"] = "not run"
    expected: str = ""
    came: str = ""  # Or why it did not run
    rule: str = ""
    evidence: list[str] = field(default_factory=list)  # The messages that decide it
    warnings: list[str] = field(default_factory=list)
    unasked: set[str] = field(default_factory=set)
    exercised: set[tuple[str, str]] = field(default_factory=set)
    seconds: float = 0
    has_connected: bool = False
    transcript: list[Entry] = field(default_factory=list)
    output: list[str] = field(default_factory=list)
    capture: str | None = None


@dataclass
class Sitting:
    """One run of the suite."""

    open_driver: OpenDriver
    folder: Path | None = None
    patience: Patience = field(default_factory=Patience)
    any_ports: bool = True
    jobs: int = 1
    fail_fast: bool = False
    searches: bool = True  # For the first wrong message of a long feed
    taps: Sequence[Tap] = ()
    on_start: Callable[[Trial], None] = lambda trial: None
    on_result: Callable[[Result], None] = lambda result: None

    async def run(self, results: list[Result]) -> None:
        """Fills in `results` as it goes, so that an interrupted run still has a report."""
        waiting = iter(results)

        async def take(result: Result) -> None:
            await self.try_case(result)
            if result.status == "failed" and result is results[0] and not result.has_connected:
                raise StoppedError("the client never connected in the first case")
            if result.status == "failed" and self.fail_fast:
                raise StoppedError("--fail-fast stopped the run")

        async def work() -> None:
            for result in waiting:
                await take(result)

        try:
            await take(next(waiting))
            async with trio.open_nursery() as nursery:
                for _ in range(self.jobs):
                    nursery.start_soon(work)
        except* StoppedError as stops:
            for result in results:
                if result.status == "not run" and not result.seconds:
                    result.came = str(stops.exceptions[0])

    async def try_case(self, result: Result) -> None:
        trial, began = result.trial, trio.current_time()
        witness, transcript = Witness(trial.services), Transcript()
        scenario = trial.scenario
        if trial.feed == "mold":
            scenario = with_lines(scenario, self.any_ports)
        record = self.folder / f"{trial.name}.pcapng" if self.folder else None
        taps: list[Tap] = [witness, transcript, *self.taps]
        self.on_start(trial)
        async with AsyncExitStack() as stack:
            if record:
                record.unlink(missing_ok=True)
                taps.append(Recorder(stack.enter_context(create(record)), [CASE_MARK]))
                result.capture = record.name
            opening = open_stage(Exchange(scenario), self.any_ports, taps)
            stage = await stack.enter_async_context(opening)
            driver = await stack.enter_async_context(self.open_driver(stage.server.endpoints))
            examiner = Examiner(trial, stage, witness, Dialogue(driver, self.patience, transcript))
            failure = await _judge(result, examiner)
            if result.status != "passed":
                result.transcript, result.output = transcript.entries(), list(driver.output)
        result.has_connected, result.seconds = witness.has_connected, trio.current_time() - began
        try:
            if failure and self.searches and not driver.is_person:
                await self._search(result, examiner, failure)
        finally:
            self.on_result(result)

    async def _search(self, result: Result, examiner: Examiner, failure: FailedError) -> None:
        feed, transport = examiner.current.feed, result.trial.feed
        if feed not in examiner.quiz.truths.values() or transport is None:
            return
        if isinstance(failure, WrongAnswerError) and failure.question.is_for_feed:
            question = failure.question
        elif isinstance(failure, ExitedError):
            question = Question(
                "best_bid", next(iter(examiner.current.exchange.market.stocks), None)
            )
        else:
            return
        if feed.channel.last - feed.confirmed >= SEARCH_FROM_MESSAGES:
            messages, scenario = list(feed.channel.messages()), examiner.current.exchange.scenario
            search = Search(
                self.open_driver, self.patience, scenario, transport, messages, question
            )
            result.evidence = await search.explain(feed.confirmed)


async def _judge(result: Result, examiner: Examiner) -> FailedError | None:
    """Whichever comes first decides: the end of the steps, or the end of the client."""
    failures: list[FailedError] = []
    sessions = examiner.sessions

    async def watch() -> None:
        try:
            await examiner.dialogue.driver.watch()
        except ExitedError as ending:
            leave = sessions.leave
            if leave and (ending.status == 0 or (ending.status > 0 and leave.with_error)):
                raise sessions.excuse(ending.came) from None
            raise
        await trio.sleep_forever()

    async def decide(task: Callable[[], Awaitable[None]]) -> None:
        try:
            await task()
            result.status = "passed"
        except ExcusedError as excuse:
            sessions.warnings[f"{excuse}, but the rest of the case was not examined."] = None
            result.status = "passed"
        except FailedError as failure:
            failures.append(failure)
        except CommandError as error:
            result.came = f"the market refused one of the case's own steps: {error}"
        except CaseError as error:
            result.came = f"the case shows nothing: {error}"
        nursery.cancel_scope.cancel()

    async with open_plain_nursery() as nursery:
        nursery.start_soon(decide, watch)
        await decide(examiner.run)
    result.warnings, result.unasked = list(sessions.warnings), examiner.dialogue.unasked
    if not failures:
        if result.status == "passed":
            result.came, result.exercised = "", examiner.coverage.exercised
        return None
    first = failures[0]
    result.status, result.expected, result.came = "failed", first.expected, first.came
    result.rule, result.evidence = first.rule or result.trial.case.rule, first.evidence
    return first
