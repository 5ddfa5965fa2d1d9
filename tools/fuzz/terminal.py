"""Running a campaign, or repeating a finding, in a terminal: progress, findings and the summary."""

import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial
from itertools import islice
from math import inf
from pathlib import Path
from typing import NamedTuple

import trio
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ...engine.errors import InvalidError
from ...gateway.nursery import open_plain_nursery
from ...gateway.output import shutdown
from ...gateway.translation.describe import one_line
from ..harness.failures import UnreachableError
from ..harness.fair_clock import FairClock
from ..terminal import stop_signals
from ..terminal.interrupts import unless_interrupted
from ..terminal.plain_output import raw_stream
from .campaign import Campaign
from .cases.acts import Level
from .cases.catalogue import Catalogue
from .cases.legal_sequences import reachable_states
from .cases.ports import CONTROL, PORTS, TestedSide
from .findings import NO_CASE, Finding
from .gateways.own_exchange import OwnExchangeTarget
from .state import feed_player, order_player
from .state.histories import Histories
from .state.target import AdapterTarget
from .summary import summary
from .target import Conditions, FuzzTarget

STORY_LINES = 12
REDRAW_SECONDS = 0.2  # For the progress bar
LOG_SECONDS = 30  # Between lines of progress, where there is no terminal to draw the bar on

# Opens a target, given the ports that the program is already known to use
OpenTarget = Callable[[Sequence[str]], AbstractAsyncContextManager[FuzzTarget]]


class CampaignPhase(NamedTuple):
    """A target and the cases for it. An adapter may have two phases: histories, then mutations."""

    open_target: OpenTarget
    cases: Catalogue | Histories


class RunLimits(NamedTuple):
    """The choice of cases to run.

    With no limit on cases or seconds, it is a default run: a fixed number of cases on each port.
    """

    cases: int | None = None  # The most to run
    seconds: float | None = None  # The longest to run for
    shard: tuple[int, int] = (1, 1)  # (I, N), for the Ith of N shares of the cases
    only_case: int | None = None  # The number of the one case to run

    def share(self, index: int, count: int) -> "RunLimits":
        """Return the limits for one of `count` equal phases. The first get any cases left over."""
        limits = self
        if self.cases is not None:
            limits = limits._replace(cases=len(range(index, self.cases, count)))
        if self.seconds is not None:
            limits = limits._replace(seconds=self.seconds / count)
        return limits


def run_campaign(
    role: TestedSide,
    phases: Sequence[CampaignPhase],
    limits: RunLimits,
    folder: Path,
    repeat_arguments: list[str],
) -> bool:
    """Run the phases, print each finding and a summary, and write the reports in `folder`.

    Return whether the run was clean: it found nothing, and did not end early.
    `repeat_arguments` are those that `haltcross fuzz repeat` needs to reach the same program.
    """
    on_finding = partial(_print_finding, folder=folder, repeat_arguments=repeat_arguments)
    campaign = Campaign(role, phases[0].cases.seed, folder, on_finding)
    states: set[str] = set()  # All that the cases could reach
    expected_ports: Sequence[str] = PORTS[role]

    async def run_phases() -> None:
        nonlocal expected_ports
        try:
            for index, phase in enumerate(phases):
                async with phase.open_target(list(campaign.coverage.cases)) as target:
                    states.update(_states_within_reach(target))
                    if role == "gateway":
                        expected_ports = list(target.ports)
                    await _run_phase(
                        campaign, target, phase.cases, limits.share(index, len(phases))
                    )
                if campaign.stop_reason:
                    return
        except UnreachableError as error:
            campaign.stop_reason = str(error)
            campaign.last_output = error.output

    has_finished = trio.run(unless_interrupted, run_phases, clock=FairClock())
    cases_by_port = campaign.coverage.cases
    if not has_finished:
        campaign.stop_reason = f"it was stopped after {cases_by_port.total():,} cases"
    if not cases_by_port and not campaign.stop_reason:
        campaign.stop_reason = "no case ran"
    unreached_ports = [port for port in expected_ports if port not in cases_by_port]
    levels = _mutation_levels(phases)
    if not levels:
        campaign.notes["Only legal input was sent. --level content,framing adds the rest"] = 1
    campaign.write_junit(unreached_ports)
    print("", *summary(campaign, levels, unreached_ports, states), sep="\n")
    return not campaign.findings and not campaign.stop_reason


def _mutation_levels(phases: Sequence[CampaignPhase]) -> tuple[Level, ...]:
    """Return the levels of the phase that sends mutations, or none if there is no such phase."""
    for phase in phases:
        if isinstance(phase.cases, Catalogue):
            return phase.cases.levels
    return ()


def _states_within_reach(target: FuzzTarget) -> set[str]:
    """Return the states that cases could bring about in this target."""
    if isinstance(target, AdapterTarget):
        return feed_player.STATES | order_player.STATES
    if target.is_users_gateway or target.ports == [CONTROL]:
        return set()
    return reachable_states(target.role)


def _print_finding(finding: Finding, folder: Path, repeat_arguments: list[str]) -> None:
    """Print a new finding: what failed, the end of its story, and the command that repeats it."""
    when = "before any case" if finding.case == NO_CASE else f"in case {finding.case}"
    caveat = "" if finding.is_confirmed else ", not confirmed by a rerun"
    print(f"\n{finding.kind} {when}{caveat}: {one_line(finding.text)}")
    for line in _story_lines(finding)[-STORY_LINES:]:
        print(f"  {line}")
    path = folder / f"{finding.name}.json"
    command = shlex.join(["haltcross", "fuzz", "repeat", str(path), *repeat_arguments])
    print(f"  To repeat it: {one_line(command)}", flush=True)


def _story_lines(finding: Finding) -> list[str]:
    """Return the finding's decoded acts, with a line to say if it needs a market or no acts."""
    lines = ["(on a live market)"] if finding.market else []
    if finding.story:
        lines += finding.story
    elif finding.kind == "crash":
        lines.append(
            "(no input but the end of a connection. If that exit is meant, see --accept-exit)"
        )
    else:
        lines.append("(no input)")
    return lines


async def _run_phase(
    campaign: Campaign, target: FuzzTarget, cases: Catalogue | Histories, limits: RunLimits
) -> None:
    """Run one phase's cases on its open target, showing their progress."""
    numbers, count = _choose_cases(target, cases, limits)
    ports = ", ".join(target.ports)
    if isinstance(target, OwnExchangeTarget):
        ports += " of our own exchange"
    how = " by legal histories and questions," if target.is_prompted else ""
    print(f"Fuzzing {ports}{how} with seed {cases.seed}.", flush=True)
    total = campaign.coverage.cases.total() + count if count else None  # Of all phases so far
    async with open_plain_nursery() as nursery:
        nursery.start_soon(_show_progress, campaign, total)
        try:
            await campaign.run(target, cases, numbers, limits.seconds or inf)
        finally:
            for note in _closing_notes(target):
                campaign.notes[note] = 1
        nursery.cancel_scope.cancel()


def _choose_cases(
    target: FuzzTarget, cases: Catalogue | Histories, limits: RunLimits
) -> tuple[Iterable[int], int | None]:
    """Return the numbers of the cases to run, and how many there are if that is known."""
    if limits.only_case is not None:
        port = cases.case(limits.only_case).port
        if port not in target.ports:
            raise UnreachableError(f"case {limits.only_case} is on {port}, which is not in use")
        return [limits.only_case], 1
    if limits.cases is None and limits.seconds is None:
        # The numbers are made as they are needed, since the target may yet take up another port.
        count = len(list(cases.numbers(target.ports, limits.shard, ends=True)))
        return cases.numbers(target.ports, limits.shard, ends=True), count
    endless = cases.numbers(target.ports, limits.shard, ends=False)
    return islice(endless, limits.cases), limits.cases


def _closing_notes(target: FuzzTarget) -> list[str]:
    """Return the summary's lines about what only some kinds of target measure."""
    notes = []
    if isinstance(target, OwnExchangeTarget) and target.scripts_played:
        notes.append(target.cost_summary())
    if isinstance(target, AdapterTarget) and target.scripts_played:
        notes.append(f"Right answers: {target.right_answers:,}")
        if target.unasked:
            unasked = ", ".join(sorted(target.unasked))
            notes.append(f"Not asked, since they are not in `knows`: {unasked}")
    return notes


async def _show_progress(campaign: Campaign, total: int | None) -> None:
    """Show the counts of cases and findings on standard error, until cancelled."""
    console = Console(file=raw_stream(sys.stderr))
    bar = Progress(
        BarColumn(),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )
    with bar, shutdown.on_abrupt_exit(bar.stop):  # The bar hides the cursor until it is stopped.
        task = bar.add_task("", total=total)
        while True:
            await trio.sleep(REDRAW_SECONDS if console.is_terminal else LOG_SECONDS)
            cases = campaign.coverage.cases.total()
            text = f"{cases:,} cases, {len(campaign.findings)} findings"
            bar.update(task, completed=cases, description=text, refresh=True)
            if not console.is_terminal:
                console.print(text)


def repeat_finding(open_target: OpenTarget, finding: Finding) -> bool:
    """Play a finding's acts again and print the outcome. Return whether it no longer fails.

    A stop signal ends the process, since there is then no verdict.
    """
    is_fixed = False

    async def repeat() -> None:
        nonlocal is_fixed
        ports = list(dict.fromkeys(act.port for act in finding.acts))
        async with open_target(ports) as target:
            if finding.acts and not target.can_run(finding.acts):
                raise InvalidError("the finding's acts are no legal history")
            played_before = target.scripts_played
            conditions = Conditions(finding.market, waits_for_crash=True)
            verdict = await target.rerun(finding.acts, conditions)
            lines = [*_story_lines(finding), "", *target.output[-STORY_LINES:]]
        if not verdict and target.scripts_played == played_before:
            raise UnreachableError("the finding's acts never reached it")
        print(*map(one_line, lines), sep="\n")
        print(f"{verdict.kind}: {one_line(verdict.text)}" if verdict else "It no longer fails.")
        is_fixed = verdict is None

    try:
        has_finished = trio.run(unless_interrupted, repeat, clock=FairClock())
    except UnreachableError as error:
        lines = [*error.output[-STORY_LINES:], f"Nothing was tested: {error}"]
        print(*map(one_line, lines), sep="\n")
        return False
    if not has_finished:
        print("Nothing was tested: the run was stopped")
        stop_signals.exit_now()
    return is_fixed
