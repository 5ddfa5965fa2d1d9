"""Runs cases, pursues each failure, and keeps count of what was reached."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import trio

from ...gateway.output.files import write_file
from ..harness.junit import JUnitTest, junit_xml
from .cases.acts import CONTROL, Role, Verdict, split_by_connection
from .cases.catalogue import FuzzCase
from .cases.script_builder import FAMILIES
from .findings import NO_CASE, Finding
from .reproducer import FailureReproducer
from .target import FuzzTarget, PortGoneError

HISTORY_CASES_MAX = 40  # Then a fresh start, so that a failure never has more to be traced through
TRIES_MAX = 2  # For a case that an earlier one's crash kept from being played


class Cases(Protocol):
    def case(self, number: int) -> FuzzCase: ...


@dataclass
class FuzzCoverage:
    """What has been sent."""

    cases: Counter[str] = field(default_factory=Counter)  # By port
    mutations: set[str] = field(default_factory=set)
    types: set[tuple[str, str]] = field(default_factory=set)
    fields: set[tuple[str, str, str]] = field(default_factory=set)
    states: set[str] = field(default_factory=set)
    unplayed: int = 0


class NoInputError(Exception):
    """It fails without any case, so nothing more can be learnt."""


class Campaign:
    def __init__(
        self, role: Role, seed: int, folder: Path, on_finding: Callable[[Finding], None]
    ) -> None:
        self.role, self.folder = role, folder
        self._reproducer = FailureReproducer(seed, folder, on_finding)
        self.findings = self._reproducer.findings
        self.coverage = FuzzCoverage()
        self.reach = self.coverage  # TEMPORARY
        self.answers: set[str] = set()
        self.notes = Counter[str]()
        self.trouble = ""  # Why it could not go on
        self.output: list[str] = []  # The program's, if that is why

    async def run(
        self, target: FuzzTarget, cases: Cases, numbers: Iterable[int], seconds: float
    ) -> None:
        deadline, case = trio.current_time() + seconds, None
        try:
            if target.opening_failure:
                verdict, acts, capture = target.opening_failure
                self._check(
                    await self._reproducer.pursue(target, NO_CASE, verdict, [acts], capture)
                )
                self.notes["An ordinary opening of the day made it fail, so it got less of one"] = 1
            for number in numbers:
                if trio.current_time() >= deadline:
                    break
                if case and sum(act.kind == "end" for act in target.history) >= HISTORY_CASES_MAX:
                    await self._follow(target, case, await target.wait_for_late_crash())
                    await target.reset()
                await self._try(target, case := cases.case(number))
            if case:
                await self._follow(target, case, await target.wait_for_late_crash(always=True))
            await target.reset()
        except NoInputError:
            self.trouble = "it fails without any case, so nothing more can be learnt"
        finally:
            self.answers |= target.received_types
            self.notes += target.notes

    async def _try(self, target: FuzzTarget, case: FuzzCase) -> None:
        for _ in range(TRIES_MAX):
            played = target.scripts_played
            try:
                verdict = await target.run(case.acts)
            except PortGoneError as gone:
                if not gone.is_optional or target.ports == [gone.port]:
                    raise
                target.ports.remove(gone.port)
                self.notes[f"{gone.port} was given up: {gone}"] = 1
                return
            if is_played := target.scripts_played > played:
                self._count(case, target)
            await self._follow(target, case, verdict)
            if is_played:
                return
        self.coverage.unplayed += 1

    async def _follow(self, target: FuzzTarget, case: FuzzCase, verdict: Verdict | None) -> None:
        if not verdict or self._reproducer.known(verdict, target.history):
            return
        if target.conditions.has_short_answer_time:
            patient = target.conditions._replace(has_short_answer_time=False)
            if not (verdict := await target.rerun(case.acts, patient)):
                target.lengthen_answer_time()
                return
        history = list(target.history)
        # What a case became is in the history. A crash that came late is its last case's.
        own = [] if target.is_prompted else [case.acts, *split_by_connection(history)[-1:]]
        finding = await self._reproducer.pursue(
            target, case.number, verdict, [*own, history], target.capture()
        )
        self._check(finding)

    def _check(self, finding: Finding) -> None:
        if finding.is_confirmed and not finding.acts:
            raise NoInputError

    def _count(self, case: FuzzCase, target: FuzzTarget) -> None:
        reach = self.coverage
        reach.cases[case.port] += 1
        if case.port == CONTROL:
            reach.types |= {(CONTROL, act.label) for act in case.acts if act.label}
            return
        kinds = FAMILIES[target.role, case.port]
        if target.is_prompted:  # A case that failed went no further.
            types, states = target.last_coverage
            reach.types |= {(case.port, code) for code in types if code in kinds}
            reach.states |= states
            return
        reach.mutations.update(case.mutations)
        reach.states |= (
            case.states if target.starts_fresh or target.role == "client" else {"logged in"}
        )
        for act in case.acts:
            if act.kind == "message" and (
                kind := kinds.get(code := act.data[:1].decode("latin-1"))
            ):
                reach.types.add((case.port, code))
                if (name := act.label.rpartition(": ")[2]) in kind.__struct_fields__:
                    reach.fields.add((case.port, code, name))

    def write_junit(self, unreached: Iterable[str]) -> None:
        failed = {act.port for finding in self.findings for act in finding.acts}
        tests = [
            JUnitTest(port, f"{n:,} cases")
            for port, n in self.coverage.cases.items()
            if port not in failed
        ]
        tests += [JUnitTest(port, "no cases", 0, "skipped", "never reached") for port in unreached]
        tests += [
            JUnitTest(
                each.role, each.name, 0, "failure", each.text, [*each.story, "", *each.output]
            )
            for each in self.findings
        ]
        if self.trouble:
            tests.append(JUnitTest(self.role, "the run", 0, "error", self.trouble, self.output))
        # Private, since the program's output may hold a password
        write_file(self.folder / "junit.xml", junit_xml("haltcross fuzz", tests), private=True)
