"""Runs cases, each on a fresh market."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import trio

from ....engine.errors import CommandError
from ....gateway.captures.recorder import CASE_MARK, Recorder, open_recording
from ....gateway.network.taps import Tap
from ...harness.adapter.dialogue import Dialogue, Patience
from ...harness.adapter.quiz import WrongAnswerError
from ...harness.client_harness import Site, exchange_for, open_site
from ...harness.failures import CaseError, ExcusedError, ExitedError, FailedError, StoppedError
from ...harness.market.client_config import ClientConfig
from ...harness.models.questions import Question
from ...harness.program.manual import OpenDriver
from ...harness.wire.observer import Witness
from ...harness.wire.transcript import Entry, Transcript
from ..suite.cases import Trial
from .feed_search import Search
from .step_runner import StepRunner

SEARCH_FROM_MESSAGES = 50  # With fewer since its last right answers, the evidence is plain enough.


@dataclass
class Result:
    trial: Trial
    status: Literal["passed", "failed", "not seen", "not run"] = "not run"
    expected: str = ""
    came: str = ""  # Or why it did not run. In a drill, what was seen.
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
class CaseRunner:
    """One run of the suite."""

    open_driver: OpenDriver
    folder: Path | None = None
    patience: Patience = field(default_factory=Patience)
    config: ClientConfig = field(default_factory=ClientConfig)
    jobs: int = 1
    keeps_client: bool = False  # From one case to the next, for as long as it passes them
    starts: int = 0
    fail_fast: bool = False
    searches: bool = True  # For the first wrong message of a long feed
    taps: Sequence[Tap] = ()
    on_start: Callable[[Trial], None] = lambda trial: None
    on_result: Callable[[Result], None] = lambda result: None

    async def run(self, results: list[Result]) -> None:
        """Fills in `results` as it goes, so that an interrupted run still has a report."""
        waiting = iter(results)

        async def take(result: Result, site: Site) -> None:
            await self._try_case(result, site)
            if result.status == "failed" and result is results[0] and not result.has_connected:
                raise StoppedError("the client never connected in the first case")
            if result.status == "failed" and self.fail_fast:
                raise StoppedError("--fail-fast stopped the run")

        async def work(nursery: trio.Nursery | None = None) -> None:
            async with open_site(self.open_driver, self.config) as site:
                if nursery:  # The first case runs alone, in case the client cannot start.
                    await take(next(waiting), site)
                    for _ in range(self.jobs - 1):
                        nursery.start_soon(work)
                for result in waiting:
                    await take(result, site)

        try:
            async with trio.open_nursery() as nursery:
                await work(nursery)
        except* StoppedError as stops:
            for result in results:
                if result.status == "not run" and not result.seconds:
                    result.came = str(stops.exceptions[0])

    async def try_case(self, result: Result) -> None:
        async with open_site(self.open_driver, self.config) as site:
            await self._try_case(result, site)

    async def _try_case(self, result: Result, site: Site) -> None:
        trial, began, starts = result.trial, trio.current_time(), site.starts
        witness, transcript = Witness(trial.services), Transcript()
        record = self.folder / f"{trial.name}.pcapng" if self.folder else None
        taps: list[Tap] = [witness, transcript, *self.taps]
        self.on_start(trial)
        async with AsyncExitStack() as stack:
            if record:
                taps.append(Recorder(stack.enter_context(open_recording(record)), [CASE_MARK]))
                result.capture = record.name
            opening = site.open_case(
                exchange_for, trial.scenario, taps, has_mold=trial.feed == "mold"
            )
            stage, driver = await stack.enter_async_context(opening)
            self.starts += site.starts - starts
            examiner = StepRunner(
                trial, stage, witness, Dialogue(driver, self.patience, transcript)
            )

            async def examine() -> None:
                await examiner.run()
                site.is_kept = self.keeps_client and await examiner.current.part()

            failure = await _judge(result, examiner, examine)
            if result.status != "passed":
                result.transcript, result.output = transcript.entries(), list(driver.output)
        result.has_connected, result.seconds = witness.has_connected, trio.current_time() - began
        try:
            if failure and self.searches and not driver.is_person:
                await self._search(result, examiner, failure, site)
        finally:
            self.on_result(result)

    async def _search(
        self, result: Result, examiner: StepRunner, failure: FailedError, site: Site
    ) -> None:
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
        if feed.stream.last - feed.confirmed >= SEARCH_FROM_MESSAGES:
            messages, scenario = list(feed.stream.messages()), examiner.current.exchange.scenario
            search = Search(site, self.patience, scenario, transport, messages, question)
            result.evidence = await search.explain(feed.confirmed)


async def _judge(
    result: Result, examiner: StepRunner, examine: Callable[[], Awaitable[None]]
) -> FailedError | None:
    sessions, failure = examiner.sessions, None
    try:
        await sessions.while_it_runs(examine)
        result.status = "passed"
    except ExcusedError as excuse:
        sessions.warnings[f"{excuse}, but the rest of the case was not examined."] = None
        result.status = "passed"
    except FailedError as error:
        failure = error
        result.status, result.expected, result.came = "failed", error.expected, error.came
        result.rule, result.evidence = error.rule or result.trial.case.rule, error.evidence
    except CommandError as error:
        result.came = f"the market refused one of the case's own steps: {error}"
    except CaseError as error:
        result.came = f"the case shows nothing: {error}"
    result.warnings, result.unasked = list(sessions.warnings), examiner.dialogue.unasked
    if result.status == "passed":
        result.came, result.exercised = "", examiner.coverage.exercised
    return failure
