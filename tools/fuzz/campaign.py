"""Runs cases, pursues each failure, and keeps count of what was reached."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import trio

from ...gateway.output.files import write_file
from ..harness.junit import Test, junit_xml
from .cases.acts import CONTROL, Role, Verdict, episodes
from .cases.catalogue import Case
from .cases.composer import FAMILIES
from .findings import NO_CASE, Finding
from .reproducer import FailureReproducer
from .target import FuzzTarget, PortGoneError

HISTORY_CASES_MAX = 40  # Then a fresh start, so that a failure never has more to be traced through
TRIES_MAX = 2  # For a case that an earlier one's crash kept from being played


class Cases(Protocol):
    def case(self, number: int) -> Case: ...


@dataclass
class Reach:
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
        self.reach = Reach()
        self.answers: set[str] = set()
        self.notes = Counter[str]()
        self.trouble = ""  # Why it could not go on
        self.output: list[str] = []  # The program's, if that is why

    async def run(
        self, rig: FuzzTarget, cases: Cases, numbers: Iterable[int], seconds: float
    ) -> None:
        deadline, case = trio.current_time() + seconds, None
        try:
            if rig.opening_failure:
                verdict, acts, capture = rig.opening_failure
                self._check(await self._reproducer.pursue(rig, NO_CASE, verdict, [acts], capture))
                self.notes["An ordinary opening of the day made it fail, so it got less of one"] = 1
            for number in numbers:
                if trio.current_time() >= deadline:
                    break
                if case and sum(act.kind == "end" for act in rig.history) >= HISTORY_CASES_MAX:
                    await self._follow(rig, case, await rig.wait_for_late_crash())
                    await rig.reset()
                await self._try(rig, case := cases.case(number))
            if case:
                await self._follow(rig, case, await rig.wait_for_late_crash(always=True))
            await rig.reset()
        except NoInputError:
            self.trouble = "it fails without any case, so nothing more can be learnt"
        finally:
            self.answers |= rig.received_types
            self.notes += rig.notes

    async def _try(self, rig: FuzzTarget, case: Case) -> None:
        for _ in range(TRIES_MAX):
            played = rig.scripts_played
            try:
                verdict = await rig.run(case.acts)
            except PortGoneError as gone:
                if not gone.is_optional or rig.ports == [gone.port]:
                    raise
                rig.ports.remove(gone.port)
                self.notes[f"{gone.port} was given up: {gone}"] = 1
                return
            if is_played := rig.scripts_played > played:
                self._count(case, rig)
            await self._follow(rig, case, verdict)
            if is_played:
                return
        self.reach.unplayed += 1

    async def _follow(self, rig: FuzzTarget, case: Case, verdict: Verdict | None) -> None:
        if not verdict or self._reproducer.known(verdict, rig.history):
            return
        if rig.conditions.has_short_answer_time:
            patient = rig.conditions._replace(has_short_answer_time=False)
            if not (verdict := await rig.rerun(case.acts, patient)):
                rig.lengthen_answer_time()
                return
        history = list(rig.history)
        # What a case became is in the history. A crash that came late is its last case's.
        own = [] if rig.is_prompted else [case.acts, *episodes(history)[-1:]]
        finding = await self._reproducer.pursue(
            rig, case.number, verdict, [*own, history], rig.capture()
        )
        self._check(finding)

    def _check(self, finding: Finding) -> None:
        if finding.is_confirmed and not finding.acts:
            raise NoInputError

    def _count(self, case: Case, rig: FuzzTarget) -> None:
        reach = self.reach
        reach.cases[case.port] += 1
        if case.port == CONTROL:
            reach.types |= {(CONTROL, act.label) for act in case.acts if act.label}
            return
        kinds = FAMILIES[rig.role, case.port]
        if rig.is_prompted:  # A case that failed went no further.
            types, states = rig.last_coverage
            reach.types |= {(case.port, code) for code in types if code in kinds}
            reach.states |= states
            return
        reach.mutations.update(case.mutations)
        reach.states |= case.states if rig.starts_fresh or rig.role == "client" else {"logged in"}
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
            Test(port, f"{n:,} cases") for port, n in self.reach.cases.items() if port not in failed
        ]
        tests += [Test(port, "no cases", 0, "skipped", "never reached") for port in unreached]
        tests += [
            Test(each.role, each.name, 0, "failure", each.text, [*each.story, "", *each.output])
            for each in self.findings
        ]
        if self.trouble:
            tests.append(Test(self.role, "the run", 0, "error", self.trouble, self.output))
        # Private, since the program's output may hold a password
        write_file(self.folder / "junit.xml", junit_xml("haltcross fuzz", tests), private=True)
