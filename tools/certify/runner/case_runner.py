"""Runs certification cases, each on a fresh market, and fills in their results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import trio

from ....engine.errors import CommandError
from ....gateway.captures.recorder import open_recording
from ....gateway.network.taps import Tap
from ...harness.adapter.monitor import ClientMonitor
from ...harness.client_harness import ClientHarness, open_harness
from ...harness.failures import CaseError, ExcusedError, FailedError, StoppedError
from ...harness.market.client_config import ClientConfig
from ...harness.market.hosted import exchange_for
from ...harness.program.base import Launcher
from ...harness.services import MOLD
from ...harness.timeouts import Timeouts
from ...harness.wire.transcript import Transcript
from ..results import Result
from ..suite.cases import Trial
from .feed_search import feed_search_for
from .step_runner import StepRunner


@dataclass
class CaseRunner:
    """One run of the suite against one client."""

    launch: Launcher
    folder: Path | None = None  # For each case's capture
    timeouts: Timeouts = field(default_factory=Timeouts)
    config: ClientConfig = field(default_factory=ClientConfig)
    jobs: int = 1
    keeps_client: bool = False  # From one case to the next, for as long as it passes them
    fail_fast: bool = False
    searches_feed: bool = True  # After a failure, for the first wrong message of a long feed
    taps: Sequence[Tap] = ()
    on_start: Callable[[Trial], None] = lambda trial: None
    on_result: Callable[[Result], None] = lambda result: None
    starts: int = 0  # How often the program has been started for a case

    async def run(self, results: list[Result]) -> None:
        """Run each result's trial and fill it in at once, so that a stopped run has a report."""
        first, *rest = results
        queue = iter(rest)
        try:
            async with (
                trio.open_nursery() as jobs,
                open_harness(self.launch, self.config) as harness,
            ):
                # The first case runs alone, in case the client cannot start.
                await self._run_case(first, harness)
                if first.status == "failed" and not first.has_connected:
                    raise StoppedError("the client never connected in the first case")
                self._stop_if_failing_fast(first)
                for _ in range(self.jobs - 1):
                    jobs.start_soon(self._run_job, queue)
                await self._run_queue(queue, harness)
        except* StoppedError as stops:
            for result in results:
                if result.status == "not run" and not result.seconds:
                    result.observed = str(stops.exceptions[0])

    async def run_one(self, result: Result) -> None:
        """Run a single trial on a new start of the client."""
        async with open_harness(self.launch, self.config) as harness:
            await self._run_case(result, harness)

    async def _run_job(self, queue: Iterator[Result]) -> None:
        """Run cases from the shared queue, on a separate copy of the client."""
        async with open_harness(self.launch, self.config) as harness:
            await self._run_queue(queue, harness)

    async def _run_queue(self, queue: Iterator[Result], harness: ClientHarness) -> None:
        for result in queue:
            await self._run_case(result, harness)
            self._stop_if_failing_fast(result)

    def _stop_if_failing_fast(self, result: Result) -> None:
        if self.fail_fast and result.status == "failed":
            raise StoppedError("--fail-fast stopped the run")

    async def _run_case(self, result: Result, harness: ClientHarness) -> None:
        """Run one trial on a fresh market, fill in its result, and report it.

        After a failure deep in a long feed, also start the client again to find the message at
        fault.
        """
        trial = result.trial
        began = trio.current_time()
        starts_before = harness.supervisor.starts
        transcript = Transcript()
        self.on_start(trial)
        with ExitStack() as files:
            capture = None
            if self.folder:
                result.capture = f"{trial.name}.pcapng"
                capture = files.enter_context(open_recording(self.folder / result.capture))
            async with harness.open_market(
                exchange_for,
                trial.scenario,
                has_mold=trial.feed == MOLD,
                services=trial.services,
                taps=[transcript, *self.taps],
                capture=capture,
            ) as market:
                self.starts += harness.supervisor.starts - starts_before
                monitor = ClientMonitor(market, harness.supervisor, self.timeouts, transcript)
                steps = StepRunner(trial, monitor)
                failure = await self._judge(result, steps, harness)
                if result.status != "passed":
                    result.transcript = transcript.lines()
                    result.output = harness.supervisor.output
        result.has_connected = steps.session.has_connected
        result.seconds = trio.current_time() - began
        try:
            if (
                failure
                and self.searches_feed
                and (search := feed_search_for(failure, steps, harness))
            ):
                result.evidence = await search.find_first_wrong_message()
        finally:
            self.on_result(result)

    async def _judge(
        self, result: Result, steps: StepRunner, harness: ClientHarness
    ) -> FailedError | None:
        """Run the steps, and write the verdict into `result`. Return the failure, if any."""
        monitor = steps.monitor
        failure = None
        try:
            await monitor.run_case(partial(self._run_steps, steps, harness))
            result.status = "passed"
        except ExcusedError as excuse:
            monitor.warn(f"{excuse}, but the rest of the case was not examined.")
            result.status = "passed"
        except FailedError as error:
            failure = error
            result.status = "failed"
            result.expected = error.expected
            result.observed = error.observed_in_full
            result.rule = error.rule or result.trial.case.rule
            result.evidence = error.evidence
        except CommandError as error:
            result.observed = f"the market refused one of the case's own steps: {error}"
        except CaseError as error:
            result.observed = f"the case shows nothing: {error}"
        result.warnings = monitor.warnings
        result.unasked = monitor.dialogue.unasked
        if result.status == "passed":
            result.observed = ""
            result.exercised = steps.coverage.exercised
        return failure

    async def _run_steps(self, steps: StepRunner, harness: ClientHarness) -> None:
        """Run the case's steps. With `keeps_client`, then ask the client to stay for the next."""
        await steps.run()
        if self.keeps_client:
            harness.keeps_program = await steps.session.end_case()
