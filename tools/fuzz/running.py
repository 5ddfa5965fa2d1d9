"""A campaign in a terminal: its rig, its progress and its summary."""

import shlex
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from ipaddress import ip_address
from itertools import islice
from math import inf
from pathlib import Path
from typing import NamedTuple

import trio
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ...engine.errors import InvalidError
from ...gateway.describe import printable
from ...gateway.endpoints import Login
from ...gateway.net.sockets import Address, listen
from ...gateway.nursery import open_plain_nursery
from ...gateway.server import LOOPBACK
from ..fair_clock import FairClock
from ..serving import unless_interrupted
from .acts import PORTS
from .campaign import Campaign
from .catalogue import Catalogue, recipes
from .findings import Finding
from .gateway_rig import TargetRig
from .own_rig import OwnRig
from .rig import Keeper, Rig, UnreachableError
from .session import FAMILIES

MIXTURES = 100  # In a default run, after every recipe has had its turn
STORY_LINES = 12

OpenRig = Callable[[], AbstractAsyncContextManager[Rig]]


class Bounds(NamedTuple):
    cases: int | None = None
    seconds: float | None = None
    shard: tuple[int, int] = (1, 1)
    only: int | None = None


def target_address(text: str, is_theirs: bool) -> Address:
    """A name is not even looked up before the user has said that it is theirs."""
    host, _, port = text.rpartition(":")
    host = LOOPBACK if host == "localhost" else host.strip("[]")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 65_536):
        raise InvalidError(f"--target {text!a}: expected HOST:PORT")
    try:
        is_local = ip_address(host).is_loopback
    except ValueError:
        is_local = False
    if not (is_local or is_theirs):
        raise InvalidError(
            f"{host!a} is beyond loopback; if it is yours to test, add --i-own-the-target"
        )
    try:
        return str(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][4][0]), int(port)
    except (OSError, UnicodeError):
        raise InvalidError(f"--target {text!a}: no such host") from None


@asynccontextmanager
async def open_gateway_rig(
    target: Address | None, port: str | None, login: Login, command: Sequence[str], patience: float
) -> AsyncIterator[Rig]:
    if target is None:
        with ExitStack() as stack:
            sockets = {
                name: stack.enter_context(listen(name, LOOPBACK, 0)) for name in PORTS["gateway"]
            }
            rig = OwnRig(sockets, patience)
            rig.ports = [port] if port else rig.ports
            yield rig
        return
    async with open_plain_nursery() as nursery:
        yield TargetRig(
            target, port or "ouch50", login, Keeper(command, nursery) if command else None, patience
        )
        nursery.cancel_scope.cancel()


def run_campaign(
    open_rig: OpenRig, catalogue: Catalogue, bounds: Bounds, folder: Path, again: list[str]
) -> bool:
    """True if nothing was found. `again` are the words that name the same thing under test."""

    def show(finding: Finding) -> None:
        state = "" if finding.is_confirmed else ", not confirmed by a rerun"
        print(f"\n{finding.kind} in case {finding.case}{state}: {printable(finding.text)}")
        print(*(f"  {line}" for line in finding.story[-STORY_LINES:]), sep="\n")
        words = ["haltcross", "fuzz", "repeat", str(folder / f"{finding.name}.json"), *again]
        print(f"  To repeat it: {printable(shlex.join(words))}", flush=True)

    campaign = Campaign(catalogue, folder, show)

    async def work() -> None:
        try:
            async with open_rig() as rig, open_plain_nursery() as nursery:
                whole = (catalogue.size(rig.ports) + MIXTURES) // bounds.shard[1] + len(rig.ports)
                total = (
                    1
                    if bounds.only is not None
                    else bounds.cases or (None if bounds.seconds else whole)
                )
                numbers = catalogue.numbers(rig.ports, bounds.shard, bounds.only or 0)
                ports = ", ".join(rig.ports) + " of our own exchange" * isinstance(rig, OwnRig)
                print(f"Fuzzing {ports} with seed {catalogue.seed}.", flush=True)
                nursery.start_soon(_show_progress, campaign, total)
                await campaign.run(rig, islice(numbers, total), bounds.seconds or inf)
                nursery.cancel_scope.cancel()
        except UnreachableError as error:
            campaign.trouble = str(error)

    if not trio.run(unless_interrupted, work, clock=FairClock()):
        campaign.trouble = f"it was stopped after {campaign.reach.cases.total():,} cases"
    if not campaign.reach.cases:
        campaign.trouble = campaign.trouble or "no case ran"
    campaign.write_junit()
    print("", *_summary(campaign), sep="\n")
    return not (campaign.findings or campaign.trouble)


async def _show_progress(campaign: Campaign, total: int | None) -> None:
    console = Console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=total)
        while True:
            await trio.sleep(0.2 if console.is_terminal else 30)
            reach = campaign.reach
            text = f"{reach.cases.total():,} cases, {len(reach.fields)} fields, "
            text += f"{len(campaign.findings)} findings"
            bar.update(task, completed=reach.cases.total(), description=text, refresh=True)
            if not console.is_terminal:
                console.print(text)


def _summary(campaign: Campaign) -> list[str]:
    reach, (role, _, levels, _), lines = campaign.reach, campaign.catalogue, []
    for port, cases in reach.cases.items():
        kinds, sent = FAMILIES[role, port], sorted(code for p, code in reach.types if p == port)
        fields = {
            (port, code, name) for code, kind in kinds.items() for name in kind.__struct_fields__
        }
        missed = sorted(f"{code}.{name}" for _, code, name in fields - reach.fields)
        lines += [
            f"{port}: {cases:,} cases; types {''.join(sent)} ({len(sent)} of {len(kinds)}); "
            f"{len(fields) - len(missed)} of {len(fields)} fields"
            + f", not {' '.join(missed)}"
            * (0 < len(missed) <= 8)
        ]
    every = {recipe.name for port in reach.cases for recipe in recipes(role, port, levels)}
    lines += [f"Kinds of mutation: {len(reach.mutations)} of {len(every)}"]
    lines += [f"States: {', '.join(sorted(reach.states)) or 'none'}"]
    lines += [f"It answered with: {printable(' '.join(sorted(campaign.answers))) or 'nothing'}"]
    lines += [f"The run ended early: {printable(campaign.trouble)}"] * bool(campaign.trouble)
    saved = {path.stem for path in campaign.folder.glob("*-????????.json")}
    if earlier := saved - {finding.name for finding in campaign.findings}:
        lines += [f"Findings of earlier runs, left in the folder: {len(earlier)}"]
    return [
        *lines,
        f"Findings: {len(campaign.findings) or 'none'}. The reports are in {campaign.folder}",
    ]


def repeat_finding(open_rig: OpenRig, finding: Finding) -> bool:
    """True if it no longer fails."""

    async def work() -> bool:
        async with open_rig() as rig:
            if missing := {act.port for act in finding.acts} - set(rig.ports):
                raise UnreachableError(f"the finding is on {missing.pop()}, which is not in use")
            verdict = await rig.run(finding.acts)
        print(
            *(printable(line) for line in [*finding.story, "", *rig.output[-STORY_LINES:]]),
            sep="\n",
        )
        print(f"{verdict.kind}: {printable(verdict.text)}" if verdict else "It no longer fails.")
        return verdict is None

    try:
        return trio.run(work, clock=FairClock())
    except UnreachableError as error:
        print(printable(str(error)))
        return False
