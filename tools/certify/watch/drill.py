"""Takes a program through the exercises. If it dies or stays away, it gets a new session."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from math import inf
from pathlib import Path

import trio

from ....engine.errors import CommandError
from ....gateway.captures.recorder import open_recording
from ....gateway.config.scenario import Scenario
from ....gateway.sequencing.exchange import Exchange
from ...harness.client_harness import ClientHarness, open_harness
from ...harness.failures import CaseError, ExitedError, StoppedError
from ...harness.market.client_config import ClientConfig
from ...harness.program.base import Launcher
from ...harness.program.supervisor import ProgramSupervisor
from ...harness.services import GLIMPSE, MOLD, ORDER_SERVICES
from ...harness.timeouts import Timeouts
from ...harness.wire.socket_tables import listeners
from ...harness.wire.transcript import Transcript
from ..results import Result
from .checks import WATCHED_SERVICES
from .continuous_checks import ContinuousChecks
from .exercises import EXERCISES, Exercise
from .grades import CheckKey, Grades
from .house_orders import restore_prices
from .market_exercises import IDLE_SECONDS, order_rate
from .session import DrillSession


@dataclass
class Drill:
    """One run of `certify --watch`: it grades a program that takes no prompts, from the wire."""

    launch: Launcher
    scenario: Scenario
    folder: Path | None = None  # For each session's capture
    timeouts: Timeouts = field(default_factory=Timeouts)
    config: ClientConfig = field(default_factory=ClientConfig)
    known_ports: frozenset[str] = frozenset()  # Those that the program is known to have been given
    accepted_exits: frozenset[int] = frozenset()
    fail_fast: bool = False
    on_exercise: Callable[[str, list[str]], None] = lambda title, services: None
    # What the run finds
    used_services: set[str] = field(default_factory=set)
    starts: int = 0
    output: list[str] = field(default_factory=list)  # Of a program that never connected

    async def run(self, results: list[Result]) -> None:
        """Run the drill and fill in `results` as it goes, so that a stopped run has a report."""
        self._results = results
        self._grades = Grades(results)
        self._exercises_left = list(EXERCISES)
        self._does_not_reconnect: set[str] = set()  # The services that the first drop lost
        try:
            async with open_harness(self.launch, self.config) as harness:
                await self._run_session(harness)
                while self._has_exercises_to_grade():
                    await self._run_session(harness)
            self._grades.mark_rest_not_seen(self.used_services)
        except StoppedError as stop:
            for result in results:
                if result.status == "not run":
                    result.observed = str(stop)

    def _has_exercises_to_grade(self) -> bool:
        return any(
            self._grades.checks_for(name, self.used_services) for name in self._exercises_left
        )

    async def _run_session(self, harness: ClientHarness) -> None:
        """Start the program on a fresh market, and run exercises until it needs a new start."""
        supervisor = harness.supervisor
        transcripts = {service: Transcript(service) for service in WATCHED_SERVICES}
        listeners_before = sum(listeners(line) for line in self.config.mold)
        capture_name = f"drill-{self.starts + 1}.pcapng" if self.folder else None

        def attach_context(result: Result) -> None:
            result.transcript = transcripts[result.trial.uses].lines()
            result.output = supervisor.output
            result.capture = capture_name

        with ExitStack() as files:
            capture = None
            if self.folder and capture_name:
                capture = files.enter_context(open_recording(self.folder / capture_name))
            async with harness.open_market(
                Exchange,
                self.scenario,
                has_mold=True,
                taps=[*transcripts.values()],
                capture=capture,
            ) as market:
                assert supervisor.program
                self.starts += 1
                is_our_process = not supervisor.program.is_manual
                session = DrillSession(
                    market,
                    transcripts,
                    self._grades,
                    self.timeouts,
                    self.known_ports,
                    is_our_process,
                )
                if is_our_process:  # A person may have started theirs already.
                    session.other_mold_listeners = listeners_before
                checks = ContinuousChecks(session)
                session.grade_new_traffic = checks.check_new_traffic
                self._grades.attach_context = attach_context
                market.accept_connections()
                try:
                    await self._wait_for_start(session, supervisor)
                    await self._run_exercises(session, supervisor)
                finally:
                    checks.conclude()
                    self.used_services |= market.observer.connected_services
                    for result in self._results:
                        if result.status == "passed" and not result.capture:
                            result.capture = capture_name

    # The program's start

    async def _wait_for_start(self, session: DrillSession, supervisor: ProgramSupervisor) -> None:
        """Wait until the program has logged in, or raise `StoppedError` to stop the drill.

        A crash at this point also fails `login` on each service that the program had tried.
        """
        try:
            await supervisor.run_unless_it_exits(partial(self._wait_for_logins, session))
        except ExitedError as exited:
            tried = _services_tried(session)
            if self._is_crash(exited):
                for service in tried:
                    self._grades.mark_failed(
                        "login", service, exited.expected, exited.observed_in_full
                    )
            when = "on an ordinary market" if tried else "before it connected"
            trouble = f"{exited.observed_in_full} {when}"
        else:
            self.used_services |= _services_tried(session)
            if session.services_in_use():
                return
            trouble = self._explain_no_login(session)
        self.output = supervisor.output
        raise StoppedError(trouble)

    async def _wait_for_logins(self, session: DrillSession) -> None:
        """Wait for the program's first login, and then for the services that it used before.

        Then measure its usual order rate, against which a storm of retries is judged later.
        """
        timeouts = self.timeouts
        used_before = self.used_services - {GLIMPSE}  # In an earlier session
        seconds = timeouts.start if session.is_our_process else inf
        if not await session.wait_until(lambda: _services_tried(session), seconds):
            return
        first_login_at = trio.current_time()
        self.used_services |= _services_tried(session)
        await session.wait_until(lambda: used_before <= _services_tried(session), timeouts.start)
        await session.sleep(min(timeouts.step, IDLE_SECONDS))
        for service in ORDER_SERVICES:
            session.usual_order_rates[service] = order_rate(session, service, first_login_at)

    def _explain_no_login(self, session: DrillSession) -> str:
        """Return why a program that is still running is not logged in anywhere."""
        if not _services_tried(session):
            return f"it did not connect: {self.timeouts.start_limit.describe_expiry()}"
        refusals = [login for logins in session.observer.refusals.values() for login in logins]
        if refusals:
            return min(refusals, key=lambda login: login.at).connection.why_closed
        return "it did not stay logged in"

    # The exercises

    async def _run_exercises(self, session: DrillSession, supervisor: ProgramSupervisor) -> None:
        """Run the remaining exercises, until none is left or the program needs a new start."""
        while self._exercises_left:
            if session.lost_services and session.is_our_process:
                return
            if self.fail_fast and any(result.status == "failed" for result in self._results):
                raise StoppedError("--fail-fast stopped the run")
            if not await self._run_exercise(self._exercises_left.pop(0), session, supervisor):
                return

    async def _run_exercise(
        self, name: str, session: DrillSession, supervisor: ProgramSupervisor
    ) -> bool:
        """Run one exercise, if it has checks to grade. Return whether the session can go on."""
        exercise = EXERCISES[name]
        checks = self._checks_to_grade(name, session)
        if not checks:
            return True
        services = list(dict.fromkeys(service for _check, service in checks))
        self.on_exercise(exercise.title, services)
        began = trio.current_time()
        try:
            await restore_prices(session)
            await supervisor.run_unless_it_exits(partial(exercise.run, session, services))
        except ExitedError as exited:
            self._grade_exit(exercise, checks, exited)
            if exercise.is_first_drop:
                self._does_not_reconnect.update(services)
            return False
        except (CaseError, CommandError) as error:
            for check, service in checks:
                self._grades.mark_not_seen(check, service, f"the drill could not do it: {error}")
            await session.clear_faults()
            return not session.is_our_process  # We can restart only a program that we started.
        finally:
            self._grades.share_time(checks, trio.current_time() - began)
        if exercise.is_first_drop:
            self._does_not_reconnect |= session.lost_services
        return self._grade_threads(exercise, checks, supervisor)

    def _checks_to_grade(self, name: str, session: DrillSession) -> list[CheckKey]:
        """Return the exercise's checks on the services where the exercise can be run now.

        This also records those services as used. If the exercise needs the program to reconnect
        where it is known not to, the checks there are marked as not seen.
        """
        services = session.services_in_use()
        self.used_services.update(services)
        if EXERCISES[name].needs_reconnection:
            for check, service in self._grades.checks_for(name, self._does_not_reconnect):
                self._grades.mark_not_seen(check, service, "it does not come back after a drop")
            services = [service for service in services if service not in self._does_not_reconnect]
        return self._grades.checks_for(name, services)

    def _grade_threads(
        self, exercise: Exercise, checks: list[CheckKey], supervisor: ProgramSupervisor
    ) -> bool:
        """Fail the checks if a thread died in the exercise. Return whether the session can go on.

        When a connection ends, a dying thread is only a crude way to close it, and earns a warning.
        """
        uncaught = supervisor.take_uncaught_error()
        if uncaught is None:
            return True
        is_tolerated = exercise.needs_reconnection or exercise.ends_session
        for check, service in checks:
            if is_tolerated:
                self._grades.warn(check, service, f"It reported an uncaught error{uncaught.crash}")
            else:
                self._grades.mark_failed(
                    check, service, uncaught.expected, uncaught.observed_in_full
                )
        return is_tolerated

    def _is_crash(self, exited: ExitedError) -> bool:
        """Return whether the program exited with an error that the user has not accepted."""
        return bool(exited.status or exited.crash) and exited.status not in self.accepted_exits

    def _grade_exit(self, exercise: Exercise, checks: list[CheckKey], exited: ExitedError) -> None:
        """Grade the checks of an exercise during which the program exited."""
        is_accepted = exited.status in self.accepted_exits
        should_have_reconnected = exercise.needs_reconnection and not is_accepted
        for check, service in checks:
            if exercise.allows_giving_up and exited.status >= 0 and not exited.crash:
                self._grades.mark_passed(check, service, f"{exited.observed_in_full}, as it may")
            elif exercise.ends_session and not self._is_crash(exited):
                self._grades.mark_passed(check, service, exited.observed_in_full)
            elif self._is_crash(exited) or should_have_reconnected:
                self._grades.mark_failed(check, service, exited.expected, exited.observed_in_full)
            else:
                self._grades.mark_not_seen(check, service, f"{exited.observed_in_full} meanwhile")


def _services_tried(session: DrillSession) -> set[str]:
    """Return the services that the program has sent a login to, and MoldUDP64 if it listens."""
    observer = session.observer
    services = {
        name for name in WATCHED_SERVICES if observer.logins[name] or observer.refusals[name]
    }
    if session.is_on(MOLD):
        services.add(MOLD)
    return services
