"""A campaign: it runs cases, has each failure reproduced, and counts what the cases covered."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import trio

from ...gateway.output.files import write_file
from ..harness.junit import JUnitTest, junit_xml
from .cases.acts import Verdict, split_by_connection
from .cases.catalogue import FuzzCase
from .cases.ports import CONTROL, TestedSide, message_classes
from .findings import NO_CASE, Finding
from .reproducer import FailureReproducer
from .target import FuzzTarget, PortGoneError

CASES_PER_START_MAX = 40  # So that a failure never has to be traced through more cases than this
TRIES_MAX = 2  # For a case that an earlier one's crash kept from being played


class CaseSource(Protocol):
    """Builds cases by number, as `Catalogue` and `Histories` do."""

    def case(self, number: int) -> FuzzCase: ...


@dataclass
class FuzzCoverage:
    """What a campaign's cases have sent and reached."""

    cases: Counter[str] = field(default_factory=Counter)  # How many were played, by port
    mutations: set[str] = field(default_factory=set)
    types: set[tuple[str, str]] = field(default_factory=set)  # Port, and message type or request
    fields: set[tuple[str, str, str]] = field(default_factory=set)  # Port, type and mutated field
    states: set[str] = field(default_factory=set)
    unplayed_cases: int = 0

    def add(self, case: FuzzCase, target: FuzzTarget) -> None:
        """Count a case that has just been played on the target."""
        port = case.port
        self.cases[port] += 1
        if port == CONTROL:
            self.types |= {(port, act.label) for act in case.acts if act.label}
            return
        if target.is_prompted:  # A history stops at its failure, so the target says how far it got.
            types, states = target.last_coverage
        else:
            messages = [act.data for act in case.acts if act.kind == "message"]
            types = {message[:1].decode("latin-1") for message in messages}
            # A user's gateway is given none of the commands that bring about a case's states.
            states = {"logged in"} if target.is_users_gateway else set(case.states)
            self.mutations.update(case.mutations)
            self.fields |= {(port, code, name) for code, name in case.mutated_fields}
        known_types = message_classes(target.role, port)
        self.types |= {(port, code) for code in types if code in known_types}
        self.states |= states


class FailsWithoutInputError(Exception):
    """The program fails without any case, so nothing more can be learnt."""


class Campaign:
    """One whole run of the fuzzer, which may use several targets in turn, and its results."""

    def __init__(
        self, role: TestedSide, seed: int, folder: Path, on_finding: Callable[[Finding], None]
    ) -> None:
        self.role = role
        self.folder = folder
        self._reproducer = FailureReproducer(seed, folder, on_finding)
        self.findings = self._reproducer.findings
        self.coverage = FuzzCoverage()
        self.received_types: set[str] = set()  # The types of message that the program sent
        self.notes = Counter[str]()  # Lines for the summary, and how often each applied
        self.stop_reason = ""  # Why the run ended early, if it did
        self.last_output: list[str] = []  # The program's, if the run ended because of the program

    async def run(
        self, target: FuzzTarget, cases: CaseSource, numbers: Iterable[int], seconds: float
    ) -> None:
        """Run the cases of those numbers, until they run out or `seconds` have passed.

        The results are added to this campaign's, and each new finding is saved and announced.
        """
        deadline = trio.current_time() + seconds
        try:
            await self._reproduce_opening_failure(target)
            await self._run_cases(target, cases, numbers, deadline)
            await target.reset()
        except FailsWithoutInputError:
            self.stop_reason = "it fails without any case, so nothing more can be learnt"
        finally:
            self.received_types |= target.received_types
            self.notes += target.notes

    async def _reproduce_opening_failure(self, target: FuzzTarget) -> None:
        """Make a finding of a failure that the live market caused before the first case."""
        if target.opening_failure:
            verdict, acts, capture = target.opening_failure
            finding = await self._reproducer.reproduce(target, NO_CASE, verdict, [acts], capture)
            _raise_if_fails_without_input(finding)
            self.notes["An ordinary opening of the day made it fail, so it got less of one"] = 1

    async def _run_cases(
        self, target: FuzzTarget, cases: CaseSource, numbers: Iterable[int], deadline: float
    ) -> None:
        """Run each case, with a fresh start after every `CASES_PER_START_MAX`.

        Before each such start, and at the end, wait for a crash that comes late.
        """
        last_case = None
        for number in numbers:
            if trio.current_time() >= deadline:
                break
            cases_since_start = sum(1 for act in target.history if act.kind == "end")
            if last_case and cases_since_start >= CASES_PER_START_MAX:
                if verdict := await target.wait_for_late_crash():
                    await self._handle_failure(target, last_case, verdict)
                await target.reset()
            last_case = cases.case(number)
            await self._run_case(target, last_case)
        if last_case and (verdict := await target.wait_for_late_crash(always=True)):
            await self._handle_failure(target, last_case, verdict)

    async def _run_case(self, target: FuzzTarget, case: FuzzCase) -> None:
        """Run one case, count its coverage, and turn any failure into a finding.

        The case gets a second try if an earlier case's crash kept it from the program. An optional
        port on which the program no longer appears is dropped from the run.
        """
        for _ in range(TRIES_MAX):
            played_before = target.scripts_played
            try:
                verdict = await target.run(case.acts)
            except PortGoneError as error:
                if not error.is_optional or target.ports == [error.port]:
                    raise
                target.ports.remove(error.port)
                self.notes[f"{error.port} was given up: {error}"] = 1
                return
            was_played = target.scripts_played > played_before
            if was_played:
                self.coverage.add(case, target)
            if verdict:
                await self._handle_failure(target, case, verdict)
            if was_played:
                return
        self.coverage.unplayed_cases += 1

    async def _handle_failure(self, target: FuzzTarget, case: FuzzCase, verdict: Verdict) -> None:
        """Merge the failure with a known finding, or else reproduce it to make a new one.

        A failure that goes away when an adapter has its full answer time makes no finding. Later
        cases then get a longer answer time.
        """
        if self._reproducer.merge_with_known(verdict, target.history):
            return
        if target.conditions.has_short_answer_time:
            with_full_time = target.conditions._replace(has_short_answer_time=False)
            confirmed_verdict = await target.rerun(case.acts, with_full_time)
            if confirmed_verdict is None:  # The program was only slow.
                target.lengthen_answer_time()
                return
            verdict = confirmed_verdict
        history = list(target.history)  # All that was really sent since the program started
        if target.is_prompted:
            scripts = [history]
        else:
            # The last connection holds the case as it was sent, or the case that crashed late.
            last_connection = split_by_connection(history)[-1:]
            scripts = [case.acts, *last_connection, history]
        capture = target.capture()
        finding = await self._reproducer.reproduce(target, case.number, verdict, scripts, capture)
        _raise_if_fails_without_input(finding)

    def write_junit(self, unreached_ports: Iterable[str]) -> None:
        """Write `junit.xml`, with a test for each finding and for each port that has none."""
        failed_ports = {act.port for finding in self.findings for act in finding.acts}
        tests = []
        for port, count in self.coverage.cases.items():
            if port not in failed_ports:
                tests.append(JUnitTest(port, f"{count:,} cases"))
        for port in unreached_ports:
            tests.append(JUnitTest(port, "no cases", problem="skipped", message="never reached"))
        for finding in self.findings:
            test = JUnitTest(
                finding.role,
                finding.name,
                problem="failure",
                message=finding.text,
                details=[*finding.story, "", *finding.output],
            )
            tests.append(test)
        if self.stop_reason:
            test = JUnitTest(
                self.role,
                "the run",
                problem="error",
                message=self.stop_reason,
                details=self.last_output,
            )
            tests.append(test)
        # The file is private, since the program's output may hold a password.
        write_file(self.folder / "junit.xml", junit_xml("haltcross fuzz", tests), private=True)


def _raise_if_fails_without_input(finding: Finding) -> None:
    """Raise `FailsWithoutInputError` if the failure came again with no acts at all."""
    if finding.is_confirmed and not finding.acts:
        raise FailsWithoutInputError
