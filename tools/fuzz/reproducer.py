"""Turning a failure into a finding: run again on a fresh start, shrunk, and merged or saved."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...gateway.output.files import write_file
from .cases.acts import Act, Verdict, describe_act
from .findings import Finding, failure_key
from .shrinker import shrink
from .target import Conditions, FuzzTarget, PortGoneError

OUTPUT_LINES = 30


class FailureReproducer:
    """Reproduces a campaign's failures, and keeps one finding for each distinct failure."""

    def __init__(self, seed: int, folder: Path, on_finding: Callable[[Finding], None]) -> None:
        self.findings: list[Finding] = []
        self._seed = seed
        self._folder = folder
        self._on_finding = on_finding

    def merge_with_known(
        self, verdict: Verdict, script: list[Act], is_confirmed: bool = True
    ) -> Finding | None:
        """Count this sighting in the earlier finding of the same failure, and rewrite its file.

        Return that finding, or None if the failure is new. An unconfirmed finding only takes in
        failures that could not be confirmed either.
        """
        for finding in self.findings:
            if finding.is_confirmed:
                is_same = finding.explains(verdict, script)
            else:
                is_same = not is_confirmed and failure_key(verdict) == failure_key(finding.verdict)
            if is_same:
                finding.times_seen += 1
                finding.write(self._folder)
                return finding
        return None

    async def reproduce(
        self,
        target: FuzzTarget,
        case_number: int,
        verdict: Verdict,
        scripts: list[list[Act]],
        capture: bytes,
    ) -> Finding:
        """Confirm, shrink and save a failure, and return its finding, which may be an earlier one.

        `scripts` are tried in order until one repeats the failure. The last must be all that the
        target was sent, since that is saved if none does. `capture` is the traffic, as a pcapng.

        Any other crash that the reruns meet gets a finding too. The target is left reset.
        """
        finding = Finding(
            role=target.role,
            kind=verdict.kind,
            text=verdict.text,
            signature=verdict.signature,
            topic=verdict.topic,
            seed=self._seed,
            case=case_number,
            is_confirmed=False,
            output=target.output[-OUTPUT_LINES:],
            market=target.conditions.market,
            is_prompted=target.is_prompted,
            acts=scripts[-1],
        )
        reproduction = _Reproduction(target, finding, capture)
        try:
            await reproduction.confirm_and_shrink(scripts)
        finally:  # The finding is kept even if the target never comes back, or the run is stopped.
            known = self.merge_with_known(finding.verdict, finding.acts, finding.is_confirmed)
            if known is None:
                self._save_new(finding, reproduction.capture)
        for signature, crash in reproduction.other_crashes.items():
            if all(saved.signature != signature for saved in self.findings):
                await self.reproduce(
                    target, case_number, crash.verdict, [crash.script], crash.capture
                )
        await target.reset()
        return known or finding

    def _save_new(self, finding: Finding, capture: bytes) -> None:
        """Write the finding and its capture, and announce it."""
        if not finding.story:
            finding.story = [describe_act(act, finding.role) for act in finding.acts]
        write_file(self._folder / f"{finding.name}.pcapng", capture, private=True)
        finding.write(self._folder)
        self.findings.append(finding)
        self._on_finding(finding)


class _OtherCrash(NamedTuple):
    """A different crash, which a rerun met by chance."""

    verdict: Verdict
    script: list[Act]
    capture: bytes


class _Reproduction:
    """The reruns of one failure. Each that repeats it is written into the finding at once."""

    def __init__(self, target: FuzzTarget, finding: Finding, capture: bytes) -> None:
        self.capture = capture  # Of the run that the finding describes
        self.other_crashes: dict[str, _OtherCrash] = {}  # By signature
        self._target = target
        self._finding = finding
        self._first_verdict = finding.verdict

    async def confirm_and_shrink(self, scripts: list[list[Act]]) -> None:
        """Find conditions under which one of the scripts fails again, and shrink that script."""
        distinct_scripts: list[list[Act]] = []
        for script in scripts:
            if script not in distinct_scripts:
                distinct_scripts.append(script)
        for conditions in list(self._target.retry_conditions()):
            fails = partial(self._try_to_repeat, conditions)
            for script in distinct_scripts:
                if not await fails(script):
                    continue
                shortest = await shrink(script, fails, self._target.can_run)
                if not conditions.has_short_answer_time:
                    return
                # A short answer time makes shrinking quick, but only the full time confirms.
                with_full_time = conditions._replace(has_short_answer_time=False)
                if await self._try_to_repeat(with_full_time, shortest):
                    return

    async def _try_to_repeat(self, conditions: Conditions, script: list[Act]) -> bool:
        """Run the script on a fresh start, and return whether it fails in the same way.

        A repeat with the full answer time is written into the finding. A different crash is kept
        in `other_crashes`.
        """
        target = self._target
        try:
            verdict = await target.rerun(script, conditions)
        except PortGoneError as error:
            if conditions.market == target.conditions.market and not error.is_optional:
                raise
            return False  # The program needs the market before it will connect.
        if verdict is None:
            return False
        if not _is_same_failure(verdict, self._first_verdict):
            if verdict.signature and verdict.signature not in self.other_crashes:
                crash = _OtherCrash(verdict, script, target.capture())
                self.other_crashes[verdict.signature] = crash
            return False
        if not conditions.has_short_answer_time:
            self._confirm(verdict, script, conditions)
        return True

    def _confirm(self, verdict: Verdict, script: list[Act], conditions: Conditions) -> None:
        """Make the finding describe the rerun that has just repeated the failure."""
        target = self._target
        finding = self._finding
        finding.is_confirmed = True
        finding.acts = script
        finding.text = verdict.text
        finding.topic = verdict.topic
        finding.market = conditions.market
        # With no acts, the cause may be in the replies to the program's own requests.
        shown_acts = script or target.latest_replies
        finding.story = [describe_act(act, target.role) for act in shown_acts]
        finding.output = target.output[-OUTPUT_LINES:]
        self.capture = target.capture()


def _is_same_failure(verdict: Verdict, first_verdict: Verdict) -> bool:
    """Return whether a rerun's verdict counts as a repeat of the first.

    Any wrong answer does: with fewer messages, the same bug may show in another question's answer.
    """
    if verdict.kind == first_verdict.kind == "state":
        return True
    return failure_key(verdict) == failure_key(first_verdict)
