"""Serves a capture's feed from a terminal: the banner, the progress bar and the way to stop."""

import sys
from pathlib import Path

import trio
from msgspec.structs import replace
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ...engine.times import format_time
from ...gateway.captures.files import CaptureFile
from ...gateway.captures.lateness import BEHIND_SECONDS
from ...gateway.captures.replay import CaptureReplay
from ...gateway.captures.replay_groups import ReplayOptions
from ...gateway.config.scenario import Scenario
from ...gateway.nursery import open_plain_nursery
from ...gateway.output import shutdown
from ...gateway.startup import open_replay
from ..terminal import stop_signals
from ..terminal.banner import address_lines
from ..terminal.interrupts import wait_for_stop_signal
from ..terminal.plain_output import raw_stream
from ..terminal.progress import showing_progress
from ..terminal.serving import SearchStopper, keeping_ready_file

REFRESH_SECONDS = 0.2


async def serve_replay(
    scenario: Scenario,
    capture: CaptureFile,
    options: ReplayOptions,
    host: str,
    token: str | None,
    ready_file: Path | None,
    exit_at_end: bool,
) -> None:
    """Serve the capture until a signal, or with `exit_at_end` until every reader has it all."""
    with showing_progress() as search_progress:  # Finding --from may take a long read.
        stopper = SearchStopper()
        async with open_replay(scenario, capture, options, host=host, token=token) as server:
            search_progress.close()
            stopper.server = server
            stop_signals.stop_gracefully()
            replay = server.venue
            begins = "now" if scenario.mold else "at the first login"
            start = format_time(replay.time)[:8]
            title = f"The replay of {capture.name} begins {begins}, from {start}."
            symbols = list(options.symbols) or replay.opening_symbols
            endpoints = replace(server.endpoints, symbols=symbols)
            with keeping_ready_file(endpoints, ready_file):
                banner = [title, "", *address_lines(endpoints), f"  Session   {replay.session}"]
                print("\n".join(banner), flush=True)
                async with open_plain_nursery() as nursery:

                    async def stop_when_readers_have_left() -> None:
                        await replay.finished.wait()
                        while server.ports.connections:  # noqa: ASYNC110
                            await trio.sleep(REFRESH_SECONDS / 10)
                        nursery.cancel_scope.cancel()

                    nursery.start_soon(_show_progress_bar, replay)
                    if exit_at_end:
                        nursery.start_soon(stop_when_readers_have_left)
                    await wait_for_stop_signal()
                    nursery.cancel_scope.cancel()


async def _show_progress_bar(replay: CaptureReplay) -> None:
    """Keep a progress bar on standard error until the replay ends, if that is a terminal."""
    console = Console(file=raw_stream(sys.stderr))
    if not console.is_terminal:
        return
    capture = replay.capture
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left  {task.description}"),
    )
    with (
        Progress(*columns, console=console, auto_refresh=False) as progress,
        shutdown.on_abrupt_exit(progress.stop),  # The bar hides the cursor until it is stopped.
    ):
        task = progress.add_task("", total=capture.size)
        while True:
            text = f"{format_time(replay.time)[:8]}  {replay.feed.last:,} messages"
            if replay.lateness.latest > BEHIND_SECONDS:
                text += f", {replay.lateness.latest:.2f} s behind"
            done = capture.size if replay.finished.is_set() else capture.bytes_read
            progress.update(task, completed=done, description=text, refresh=True)
            if replay.finished.is_set():
                return
            await trio.sleep(REFRESH_SECONDS)
