"""Running a replay from a terminal: its greeting, its progress bar and its end."""

import sys
from pathlib import Path

import trio
from msgspec.structs import replace
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ...engine.times import clock
from ...gateway.captures.files import CaptureFile
from ...gateway.captures.replay import Plan, Replay
from ...gateway.config.scenario import Scenario
from ...gateway.nursery import open_plain_nursery
from ...gateway.output import shutdown
from ...gateway.startup import open_replay
from ..terminal import stop_signals
from ..terminal.banner import addresses
from ..terminal.interrupts import interrupted
from ..terminal.plain_output import unguarded
from ..terminal.progress import showing_progress
from ..terminal.serving import SearchStopper, announced

REFRESH_SECONDS = 0.2


async def serve_replay(
    scenario: Scenario,
    capture: CaptureFile,
    plan: Plan,
    host: str,
    token: str | None,
    ready_file: Path | None,
    exit_at_end: bool,
) -> None:
    with showing_progress() as searching:
        stopper = SearchStopper()
        async with open_replay(scenario, capture, plan, host=host, token=token) as server:
            searching.close()
            stopper.server = server
            stop_signals.stop_gracefully()
            replay = server.venue
            begins = "now" if scenario.mold else "at the first login"
            title = f"The replay of {capture.name} begins {begins}, from {clock(replay.time)[:8]}."
            endpoints = replace(
                server.endpoints, symbols=list(plan.symbols) or replay.opening_symbols
            )
            with announced(endpoints, ready_file):
                print(
                    title,
                    "",
                    *addresses(endpoints),
                    f"  Session   {replay.session}",
                    sep="\n",
                    flush=True,
                )
                async with open_plain_nursery() as nursery:

                    async def stop_at_the_end() -> None:
                        await replay.finished.wait()
                        while server.ports.connections:  # noqa: ASYNC110
                            await trio.sleep(REFRESH_SECONDS / 10)
                        nursery.cancel_scope.cancel()

                    nursery.start_soon(show_progress, replay)
                    if exit_at_end:
                        nursery.start_soon(stop_at_the_end)
                    await interrupted()
                    nursery.cancel_scope.cancel()


async def show_progress(replay: Replay) -> None:
    console, capture = Console(file=unguarded(sys.stderr)), replay.capture
    if not console.is_terminal:
        return
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left  {task.description}"),
    )
    with (
        Progress(*columns, console=console, auto_refresh=False) as progress,
        shutdown.on_abrupt_exit(progress.stop),  # It has hidden the cursor.
    ):
        task = progress.add_task("", total=capture.size)
        while True:
            text = f"{clock(replay.time)[:8]}  {replay.feed.last:,} messages"
            done = capture.size if replay.finished.is_set() else capture.bytes_read
            progress.update(task, completed=done, description=text, refresh=True)
            if replay.finished.is_set():
                return
            await trio.sleep(REFRESH_SECONDS)
