"""Runs cases, and turns each failure into a confirmed, shrunk finding."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import trio

from ..junit import Test, junit_xml
from .acts import Act, Verdict, tell
from .catalogue import Case, Catalogue
from .findings import Finding, gist
from .rig import Rig
from .session import FAMILIES
from .shrinking import shrink

HISTORY_CASES_MAX = 40  # Then a fresh start, so that a failure never has more to be traced through
OUTPUT_LINES = 30


@dataclass
class Reach:
    """What has been sent."""

    cases: Counter[str] = field(default_factory=Counter)  # By port
    mutations: set[str] = field(default_factory=set)
    types: set[tuple[str, str]] = field(default_factory=set)
    fields: set[tuple[str, str, str]] = field(default_factory=set)
    states: set[str] = field(default_factory=set)


class Campaign:
    def __init__(
        self, catalogue: Catalogue, folder: Path, on_finding: Callable[[Finding], None]
    ) -> None:
        self.catalogue, self.folder, self._on_finding = catalogue, folder, on_finding
        self.findings: list[Finding] = []
        self.reach = Reach()
        self.answers: set[str] = set()
        self.trouble = ""  # Why it could not go on

    async def run(self, rig: Rig, numbers: Iterable[int], seconds: float) -> None:
        self.answers, deadline = rig.answers, trio.current_time() + seconds
        for number in numbers:
            if trio.current_time() >= deadline:
                return
            if sum(act.kind == "end" for act in rig.history) >= HISTORY_CASES_MAX:
                await rig.reset()
            case = self.catalogue.case(number)
            verdict = await rig.run(case.acts)
            self._count(case, rig)
            if verdict and not (await self._pursue(rig, case, verdict)).acts:
                self.trouble = "it fails with no input at all, so nothing more can be learnt"
                return

    def _count(self, case: Case, rig: Rig) -> None:
        reach, kinds = self.reach, FAMILIES[rig.role, case.port]
        reach.cases[case.port] += 1
        reach.mutations.update(case.mutations)
        reach.states |= case.states if rig.is_forgetful or rig.role == "client" else {"logged in"}
        for act in case.acts:
            if act.kind == "message" and (
                kind := kinds.get(code := act.data[:1].decode("latin-1"))
            ):
                reach.types.add((case.port, code))
                if (name := act.label.rpartition(": ")[2]) in kind.__struct_fields__:
                    reach.fields.add((case.port, code, name))

    async def _pursue(self, rig: Rig, case: Case, verdict: Verdict) -> Finding:
        history = list(rig.history)
        if known := self._merge(verdict, history, is_confirmed=True):
            return known
        finding = Finding(
            role=rig.role, kind=verdict.kind, text=verdict.text, seed=self.catalogue.seed,
            case=case.number, is_confirmed=False, acts=history, output=rig.output[-OUTPUT_LINES:],
        )  # fmt: skip
        capture = rig.traffic.pcapng()

        async def fails(script: list[Act]) -> bool:
            nonlocal capture
            again = await rig.rerun(script)
            if again is None or gist(again) != gist(verdict):
                return False
            finding.acts, finding.text, finding.is_confirmed = script, again.text, True
            finding.output, capture = rig.output[-OUTPUT_LINES:], rig.traffic.pcapng()
            return True

        try:
            if await fails(case.acts) or await fails(history):
                finding.acts = await shrink(finding.acts, fails)
        finally:  # Even if it never comes back, or the run is stopped
            finding = self._merge(verdict, finding.acts, finding.is_confirmed) or self._add(
                finding, capture
            )
        return finding

    def _merge(self, verdict: Verdict, script: list[Act], is_confirmed: bool) -> Finding | None:
        for known in self.findings:
            is_alike = gist(verdict) == gist(Verdict(known.kind, known.text))
            if (
                known.explains(verdict, script)
                if known.is_confirmed
                else is_alike and not is_confirmed
            ):
                known.times_seen += 1
                known.write(self.folder)
                return known
        return None

    def _add(self, finding: Finding, capture: bytes) -> Finding:
        finding.story = [tell(act, finding.role) for act in finding.acts]
        finding.write(self.folder)
        (self.folder / f"{finding.name}.pcapng").write_bytes(capture)
        self.findings.append(finding)
        self._on_finding(finding)
        return finding

    def write_junit(self) -> None:
        failed = {act.port for finding in self.findings for act in finding.acts}
        tests = [
            Test(port, f"{n:,} cases") for port, n in self.reach.cases.items() if port not in failed
        ]
        tests += [
            Test(each.role, each.name, 0, "failure", each.text, [*each.story, "", *each.output])
            for each in self.findings
        ]
        if self.trouble:
            tests.append(Test(self.catalogue.role, "the run", 0, "error", self.trouble))
        (self.folder / "junit.xml").write_bytes(junit_xml("haltcross fuzz", tests))
