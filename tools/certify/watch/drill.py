"""Takes a program through the exercises. If it dies or stays away, it gets a new session."""

from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from math import inf
from pathlib import Path

import trio

from ....engine.errors import CommandError
from ....gateway.captures.recorder import CASE_MARK, Recorder, open_recording
from ....gateway.config.scenario import Scenario
from ....gateway.network.taps import Tap
from ....gateway.sequencing.exchange import Exchange
from ...harness.adapter.dialogue import Patience
from ...harness.client_harness import Site, open_site
from ...harness.failures import CaseError, ExitedError, StoppedError
from ...harness.market.client_config import ClientConfig
from ...harness.program.manual import Driver, OpenDriver, unless_gone
from ...harness.wire.socket_tables import listeners
from ...harness.wire.transcript import Transcript
from ..runner.case_runner import Result
from . import connection_exercises as drops
from . import gap_exercises as gaps
from . import market_exercises as market
from .checks import ORDERS, SERVICES
from .continuous_checks import Standing
from .grades import Grades
from .observer import Observer
from .session import Floor
from .watched import Watched

Exercise = Callable[[Floor, list[str]], Awaitable[None]]
EXERCISES: dict[str, tuple[Exercise, str]] = {
    "idle": (market.idle, "an idle line"),
    "halt": (market.halt, "a halt"),
    "pause": (market.pause, "a pause"),
    "fill": (market.fill, "fills"),
    "reject": (market.reject, "rejects"),
    "throttle": (market.throttle, "a throttle"),
    "split": (drops.split, "split packets"),
    "drop": (drops.drop, "a drop"),
    "cut": (drops.cut, "a drop in the middle of a packet"),
    "resend": (drops.resend, "a lost acknowledgement"),
    "gap": (gaps.gap, "a gap"),
    "tail": (gaps.tail, "a gap on an idle feed"),
    "repeat": (gaps.repeat, "doubled and reordered packets"),
    "lose_repair": (gaps.lose_repair, "a lost repair"),
    "shorten_repair": (gaps.shorten_repair, "a partial repair"),
    "failover": (drops.failover, "a failover"),
    "silence": (drops.silence, "a silent server"),
    "refuse": (drops.refuse, "refused logins"),
    "end": (drops.end, "End of Session"),
}
DROPS = "drop", "cut", "resend", "failover", "silence", "refuse"


@dataclass
class Drill:
    open_driver: OpenDriver
    scenario: Scenario
    folder: Path | None = None
    patience: Patience = field(default_factory=Patience)
    config: ClientConfig = field(default_factory=ClientConfig)
    backups: frozenset[str] = frozenset()
    accepted_exits: frozenset[int] = frozenset()
    fail_fast: bool = False
    on_exercise: Callable[[str, list[str]], None] = lambda title, services: None
    used: set[str] = field(default_factory=set)
    starts: int = 0
    output: list[str] = field(default_factory=list)  # Of a program that never connected

    async def run(self, results: list[Result]) -> None:
        """Fills in `results` as it goes, so that an interrupted run still has a report."""
        self._grades, self._results, self._to_do = Grades(results), results, list(EXERCISES)
        self._stays_away: set[str] = set()  # After a drop
        try:
            async with open_site(self.open_driver, self.config) as site:
                for number in count(1):
                    await self._hold_session(site, number)
                    if not any(self._grades.needing(each, self.used) for each in self._to_do):
                        break
            self._grades.close(self.used)
        except StoppedError as stop:
            for result in (each for each in results if each.status == "not run"):
                result.came = str(stop)

    async def _hold_session(self, site: Site, number: int) -> None:
        observer, transcripts = Observer(), {each: Transcript(each) for each in SERVICES}
        taps: list[Tap] = [observer, *transcripts.values()]
        capture = f"drill-{number}.pcapng" if self.folder else None
        others = sum(map(listeners, self.config.mold))
        async with AsyncExitStack() as stack:
            if self.folder and capture:
                file = stack.enter_context(open_recording(self.folder / capture))
                taps.append(Recorder(file, [CASE_MARK]))
            opening = site.open_case(Exchange, self.scenario, taps, has_mold=True)
            stage, driver = await stack.enter_async_context(opening)
            self.starts += 1
            observer.repair_port = stage.server.endpoints.ports["rerequest"]
            is_ours = not driver.is_person
            floor = Floor(
                stage, observer, transcripts, self._grades, self.patience, self.backups, is_ours,
                others * is_ours,
            )  # fmt: skip

            def illustrate(result: Result) -> None:
                result.transcript = transcripts[result.trial.uses].entries()
                result.output, result.capture = list(driver.output), capture

            standing = Standing(floor)
            self._grades.illustrate, floor.on_poll = illustrate, standing.look
            stage.open_doors()
            try:
                await self._take_through(floor, driver)
            finally:
                standing.conclude()
                self.used |= observer.opened_on
                for result in (each for each in self._results if each.status == "passed"):
                    result.capture = result.capture or capture

    async def _take_through(self, floor: Floor, driver: Driver) -> None:
        await self._welcome(floor, driver)
        while self._to_do and not (floor.lost and floor.is_our_process):
            if self.fail_fast and any(each.status == "failed" for each in self._results):
                raise StoppedError("--fail-fast stopped the run")
            name = self._to_do.pop(0)
            if not await self._try(name, floor, driver):
                return

    async def _welcome(self, floor: Floor, driver: Driver) -> None:
        """Its first connection has the time of a start. Others have that of a step after it."""
        observer, patience = floor.observer, self.patience

        def seen() -> set[str]:
            tried = {name for name, refused in observer.refusals.items() if refused}
            found = {name for name, visits in observer.visits.items() if visits}
            return tried | found | ({"mold"} if floor.is_on("mold") else set())

        async def wait() -> None:
            earlier = self.used - {"glimpse"}
            if await floor.wait(seen, inf if driver.is_person else patience.start):
                began = trio.current_time()
                self.used |= seen()
                await floor.wait(lambda: earlier <= seen(), patience.start)
                await floor.pause(min(patience.step, market.IDLE_SECONDS))
                floor.usual_rates = {x: market.order_rate(floor, x, began) for x in ORDERS}

        trouble = f"it did not connect: {patience.to_start}"
        try:
            await unless_gone(driver, wait)
        except ExitedError as ending:
            trouble = f"{ending.came} " + (
                "on an ordinary market" if seen() else "before it connected"
            )
            for service in seen() if self._is_crash(ending) else ():
                self._grades.failed("login", service, ending.expected, ending.came)
        else:
            self.used |= seen()
            if floor.in_use():
                return
            refusals = [each.why_closed for some in observer.refusals.values() for each in some]
            trouble = (*refusals, "it did not stay logged in")[0] if seen() else trouble
        self.output = list(driver.output)
        raise StoppedError(trouble)

    def _is_crash(self, ending: ExitedError) -> bool:
        return bool(ending.status or ending.crash) and ending.status not in self.accepted_exits

    async def _try(self, name: str, floor: Floor, driver: Driver) -> bool:
        """False if the session is of no more use."""
        exercise, title = EXERCISES[name]
        self.used |= set(present := floor.in_use())
        if name in DROPS:
            for check, service in self._grades.needing(name, self._stays_away):
                self._grades.not_seen(check, service, "it does not come back after a drop")
            present = [each for each in present if each not in self._stays_away]
        if not (checks := self._grades.needing(name, present)):
            return True
        services = list(dict.fromkeys(service for _, service in checks))
        self.on_exercise(title, services)
        began = trio.current_time()
        try:
            await market.recentre(floor)
            await unless_gone(driver, partial(exercise, floor, services))
        except ExitedError as ending:
            self._grade_exit(name, checks, ending)
            return False
        except (CaseError, CommandError) as error:
            for check, service in checks:
                self._grades.not_seen(check, service, f"the drill could not do it: {error}")
            await floor.mend()
            return not floor.is_our_process
        finally:
            self._grades.spend(checks, trio.current_time() - began)
        if name == "drop":
            self._stays_away |= floor.lost
        return not self._has_lost_a_thread(driver, checks, is_drop=name in (*DROPS, "end"))

    def _has_lost_a_thread(
        self, driver: Driver, checks: list[tuple[str, str]], is_drop: bool
    ) -> bool:
        """At a drop that is a crude way to end a connection, and no more."""
        crash = driver.take_uncaught() if isinstance(driver, Watched) else None
        for check, service in checks if crash else ():
            if is_drop:
                self._grades.warn(check, service, f"It reported an uncaught error{crash}")
            else:
                came = f"it reported an uncaught error{crash}"
                self._grades.failed(check, service, "every thread to keep running", came)
        return bool(crash) and not is_drop

    def _grade_exit(self, name: str, checks: list[tuple[str, str]], ending: ExitedError) -> None:
        is_meant = ending.status in self.accepted_exits
        for check, service in checks:
            if name == "refuse" and ending.status >= 0 and not ending.crash:
                self._grades.passed(check, service, f"{ending.came}, as it may")
            elif name == "end" and not self._is_crash(ending):
                self._grades.passed(check, service, ending.came)
            elif self._is_crash(ending) or (name in DROPS and not is_meant):
                self._grades.failed(check, service, ending.expected, ending.came)
            else:
                self._grades.not_seen(check, service, f"{ending.came} meanwhile")
        if name == "drop":
            self._stays_away |= {service for _, service in checks}
