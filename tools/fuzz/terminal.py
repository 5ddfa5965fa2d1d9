"""A campaign in a terminal: its parts, its progress and its findings as they come."""

import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager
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
from ..harness.fair_clock import FairClock
from ..terminal import stop_signals
from ..terminal.interrupts import unless_interrupted
from ..terminal.plain_output import unguarded
from .campaign import Campaign
from .cases.acts import CONTROL, PORTS, Role
from .cases.catalogue import Catalogue
from .cases.stories import states_of
from .findings import NO_CASE, Finding
from .gateways.own_exchange import OwnExchangeTarget
from .state import feed_player as feed_play
from .state import order_player as order_play
from .state.histories import Histories
from .state.target import AdapterTarget
from .summary import summary
from .target import Conditions, FuzzTarget, UnreachableError

STORY_LINES = 12

OpenTarget = Callable[
    [Sequence[str]], AbstractAsyncContextManager[FuzzTarget]
]  # Given the ports so far


class CampaignPhase(NamedTuple):
    open_target: OpenTarget
    cases: Catalogue | Histories


class RunLimits(NamedTuple):
    cases: int | None = None
    seconds: float | None = None
    shard: tuple[int, int] = (1, 1)
    only: int | None = None


def run_campaign(
    role: Role, parts: Sequence[CampaignPhase], bounds: RunLimits, folder: Path, again: list[str]
) -> bool:
    """True if nothing was found. `again` are the words that name the same thing under test."""

    def show(finding: Finding) -> None:
        state = "" if finding.is_confirmed else ", not confirmed by a rerun"
        when = "before any case" if finding.case == NO_CASE else f"in case {finding.case}"
        print(f"\n{finding.kind} {when}{state}: {one_line(finding.text)}")
        print(*(f"  {line}" for line in _story(finding)[-STORY_LINES:]), sep="\n")
        words = ["haltcross", "fuzz", "repeat", str(folder / f"{finding.name}.json"), *again]
        print(f"  To repeat it: {one_line(shlex.join(words))}", flush=True)

    campaign, states = Campaign(role, parts[0].cases.seed, folder, show), set[str]()
    wanted = list(PORTS[role])

    async def work() -> None:
        try:
            for index, part in enumerate(parts):
                async with part.open_target(list(campaign.coverage.cases)) as target:
                    states.update(_states(target))
                    wanted[:] = target.ports if role == "gateway" else wanted
                    await _run_part(campaign, target, part, _share(bounds, index, len(parts)))
                if campaign.trouble:
                    return
        except UnreachableError as error:
            campaign.trouble, campaign.output = str(error), error.output

    if not trio.run(unless_interrupted, work, clock=FairClock()):
        campaign.trouble = f"it was stopped after {campaign.coverage.cases.total():,} cases"
    if not campaign.coverage.cases:
        campaign.trouble = campaign.trouble or "no case ran"
    unreached = [port for port in wanted if port not in campaign.coverage.cases]
    levels = next((part.cases.levels for part in parts if isinstance(part.cases, Catalogue)), ())
    if not levels:
        campaign.notes["Only legal input was sent. --level content,framing adds the rest"] = 1
    campaign.write_junit(unreached)
    print("", *summary(campaign, levels, unreached, states), sep="\n")
    return not (campaign.findings or campaign.trouble)


def _story(finding: Finding) -> list[str]:
    lines = ["(on a live market)"] * bool(finding.market) + finding.story
    hint = "(no input but the end of a connection. If that exit is meant, see --accept-exit)"
    return lines + [hint if finding.kind == "crash" else "(no input)"] * (not finding.story)


def _states(target: FuzzTarget) -> set[str]:
    if isinstance(target, AdapterTarget):
        return feed_play.STATES | order_play.STATES
    if target.ports == [CONTROL]:
        return set()
    return states_of(target.role) if target.role == "client" or target.starts_fresh else set()


def _share(bounds: RunLimits, index: int, parts: int) -> RunLimits:
    cases = bounds.cases and (bounds.cases + parts - 1 - index) // parts
    return bounds._replace(cases=cases, seconds=bounds.seconds and bounds.seconds / parts)


async def _run_part(
    campaign: Campaign, target: FuzzTarget, part: CampaignPhase, bounds: RunLimits
) -> None:
    is_whole = bounds.cases is None and bounds.seconds is None
    numbers: Iterable[int] = islice(
        part.cases.numbers(target.ports, bounds.shard, ends=is_whole), bounds.cases
    )
    total = (
        len(list(part.cases.numbers(target.ports, bounds.shard, ends=True)))
        if is_whole
        else bounds.cases
    )
    if bounds.only is not None:
        if (port := part.cases.case(bounds.only).port) not in target.ports:
            raise UnreachableError(f"case {bounds.only} is on {port}, which is not in use")
        numbers, total = [bounds.only], 1
    ports = ", ".join(target.ports) + " of our own exchange" * isinstance(target, OwnExchangeTarget)
    how = " by legal histories and questions," * target.is_prompted
    print(f"Fuzzing {ports}{how} with seed {part.cases.seed}.", flush=True)
    async with open_plain_nursery() as nursery:
        nursery.start_soon(
            _show_progress, campaign, total and total + campaign.coverage.cases.total()
        )
        try:
            await campaign.run(target, part.cases, numbers, bounds.seconds or inf)
        finally:
            if isinstance(target, OwnExchangeTarget) and target.scripts_played:
                campaign.notes[target.costs()] = 1
            if isinstance(target, AdapterTarget) and target.scripts_played:
                campaign.notes[f"Right answers: {target.right_answers:,}"] = 1
                if unasked := ", ".join(sorted(target.unasked)):
                    campaign.notes[f"Not asked, since they are not in `knows`: {unasked}"] = 1
        nursery.cancel_scope.cancel()


async def _show_progress(campaign: Campaign, total: int | None) -> None:
    console = Console(file=unguarded(sys.stderr))
    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    bar = Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )
    with bar, shutdown.on_abrupt_exit(bar.stop):  # It has hidden the cursor.
        task = bar.add_task("", total=total)
        while True:
            await trio.sleep(0.2 if console.is_terminal else 30)
            cases = campaign.coverage.cases.total()
            text = f"{cases:,} cases, {len(campaign.findings)} findings"
            bar.update(task, completed=cases, description=text, refresh=True)
            if not console.is_terminal:
                console.print(text)


def repeat_finding(open_target: OpenTarget, finding: Finding) -> bool:
    """True if it no longer fails. A stop signal ends the process, since there is no verdict."""
    is_fixed = False

    async def work() -> None:
        nonlocal is_fixed
        async with open_target(list(dict.fromkeys(act.port for act in finding.acts))) as target:
            if finding.acts and not target.can_run(finding.acts):
                raise InvalidError("the finding's acts are no legal history")
            played = target.scripts_played
            verdict = await target.rerun(
                finding.acts, Conditions(finding.market, waits_for_crash=True)
            )
            lines = [*_story(finding), "", *target.output[-STORY_LINES:]]
        if not verdict and target.scripts_played == played:
            raise UnreachableError("the finding's acts never reached it")
        print(*map(one_line, lines), sep="\n")
        print(f"{verdict.kind}: {one_line(verdict.text)}" if verdict else "It no longer fails.")
        is_fixed = verdict is None

    try:
        if not trio.run(unless_interrupted, work, clock=FairClock()):
            print("Nothing was tested: the run was stopped")
            stop_signals.exit_now()
        return is_fixed
    except UnreachableError as error:
        lines = [*error.output[-STORY_LINES:], f"Nothing was tested: {error}"]
        print(*map(one_line, lines), sep="\n")
        return False


Part = CampaignPhase  # TEMPORARY
Bounds = RunLimits  # TEMPORARY
