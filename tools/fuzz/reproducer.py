"""From a failure to a finding: run again on a fresh start, shrunk, and merged with its like."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from ...gateway.output.files import write_file
from .cases.acts import Act, Verdict, describe_act
from .findings import Finding, gist
from .shrinker import shrink
from .target import Conditions, FuzzTarget, PortGoneError

OUTPUT_LINES = 30


class FailureReproducer:
    def __init__(self, seed: int, folder: Path, on_finding: Callable[[Finding], None]) -> None:
        self.findings: list[Finding] = []
        self._seed, self._folder, self._on_finding = seed, folder, on_finding

    def known(
        self, verdict: Verdict, script: list[Act], is_confirmed: bool = True
    ) -> Finding | None:
        """The earlier finding that this is one more sight of."""
        for known in self.findings:
            if known.is_confirmed:
                is_same = known.explains(verdict, script)
            else:
                is_same = not is_confirmed and gist(verdict) == gist(known.verdict)
            if is_same:
                known.times_seen += 1
                known.write(self._folder)
                return known
        return None

    async def pursue(
        self,
        target: FuzzTarget,
        number: int,
        verdict: Verdict,
        scripts: list[list[Act]],
        capture: bytes,
    ) -> Finding:
        """`scripts` may repeat it. The last is all that came before it."""
        finding = Finding(
            role=target.role, kind=verdict.kind, text=verdict.text, signature=verdict.signature,
            topic=verdict.topic, seed=self._seed, case=number, is_confirmed=False,
            acts=scripts[-1], output=target.output[-OUTPUT_LINES:], market=target.conditions.market,
            is_prompted=target.is_prompted,
        )  # fmt: skip

        others: dict[str, tuple[Verdict, list[Act], bytes]] = {}  # Crashes met while shrinking

        async def fails(conditions: Conditions, script: list[Act]) -> bool:
            nonlocal capture
            try:
                again = await target.rerun(script, conditions)
            except PortGoneError as gone:
                if conditions.market == target.conditions.market and not gone.is_optional:
                    raise
                return False  # It needs the market before it will connect.
            if again is None:
                return False
            if not _is_like(again, verdict):
                if again.signature:
                    others.setdefault(again.signature, (again, script, target.capture()))
                return False
            if not conditions.has_short_answer_time:
                finding.acts, finding.text, finding.topic = script, again.text, again.topic
                finding.market, finding.is_confirmed = conditions.market, True
                finding.story = [
                    describe_act(act, target.role) for act in script or target.latest_replies
                ]
                finding.output, capture = target.output[-OUTPUT_LINES:], target.capture()
            return True

        try:
            await self._narrow(target, scripts, fails)
        finally:  # Even if it never comes back, or the run is stopped
            known = self.known(finding.verdict, finding.acts, finding.is_confirmed)
            finding = known or self._add(finding, capture)
        for other, script, its_capture in others.values():
            if not any(each.signature == other.signature for each in self.findings):
                await self.pursue(target, number, other, [script], its_capture)
        await target.reset()
        return finding

    async def _narrow(
        self,
        target: FuzzTarget,
        scripts: list[list[Act]],
        fails: Callable[[Conditions, list[Act]], Awaitable[bool]],
    ) -> None:
        distinct = [each for n, each in enumerate(scripts) if each not in scripts[:n]]
        for conditions in list(target.retry_conditions()):
            for script in distinct:
                if await fails(conditions, script):
                    least = await shrink(script, partial(fails, conditions), target.can_run)
                    if not conditions.has_short_answer_time or await fails(
                        conditions._replace(has_short_answer_time=False), least
                    ):
                        return

    def _add(self, finding: Finding, capture: bytes) -> Finding:
        finding.story = finding.story or [describe_act(act, finding.role) for act in finding.acts]
        write_file(self._folder / f"{finding.name}.pcapng", capture, private=True)
        finding.write(self._folder)
        self.findings.append(finding)
        self._on_finding(finding)
        return finding


def _is_like(again: Verdict, first: Verdict) -> bool:
    """With fewer messages, the same fault may show in the answer to another question."""
    return again.kind == first.kind == "state" or gist(again) == gist(first)
