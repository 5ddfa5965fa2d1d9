"""The `haltcross serve` command, which runs the exchange."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ..terminal import stop_signals
from .collector import short_pauses
from .logs import logging_to_stderr
from .options import AnyPorts, Host, PortChoices, Quiet, ReadyFile, Symbols, Token, split_commas


def serve(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE or NAME", help="A scenario file, or a shipped scenario."),
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="N", help="Market seconds per wall second; 0 moves only on `advance`."
        ),
    ] = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the session here, and resume it if it is there."),
    ] = None,
    fsync: Annotated[
        bool, typer.Option("--fsync", help="Wait for the disk before each reply.")
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write all traffic here, as pcapng.")
    ] = None,
    market_time: Annotated[
        bool, typer.Option("--market-time", help="Stamp the recording with the market's clock.")
    ] = False,
    capture: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE...",
            help="Trade among the orders of this ITCH capture, folder or pattern.",
        ),
    ] = None,
    symbol: Symbols = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Market time at start-up, Eastern.")
    ] = None,
    any_ports: AnyPorts = False,
    port: PortChoices = None,
    ready_file: ReadyFile = None,
    host: Host = "127.0.0.1",
    token: Token = None,
    quiet: Quiet = False,
) -> None:
    """Run the exchange until Ctrl-C."""
    from ..terminal.serving import SearchStopper, keeping_ready_file, prepare_to_serve

    prepare_to_serve(ready_file)
    import trio
    from msgspec.structs import replace

    from ...engine.errors import InvalidError
    from ...gateway.config.commands import Speed
    from ...gateway.config.tables import read_value
    from ...gateway.scenario_loader import ScenarioSource, as_shipped, find_scenario
    from ...gateway.startup import open_server
    from ..terminal.banner import banner
    from ..terminal.interrupts import wait_for_stop_signal
    from ..terminal.progress import showing_progress
    from .port_choices import choose_ports

    if fsync and not journal:
        raise InvalidError("--fsync needs --journal")
    if market_time and not record:
        raise InvalidError("--market-time needs --record")
    scenario_name, captures = _split_arguments(names or [], capture or [])
    if symbol and not capture:
        raise InvalidError("--symbol needs --capture")
    overrides: dict[str, object] = {}
    if start:
        overrides["start"] = start
    if captures:
        overrides["capture"] = [str(path.absolute()) for path in captures]
        overrides["capture_symbols"] = split_commas(symbol)
    if not scenario_name and not captures:
        scenario_name = "default"

    with showing_progress():
        if scenario_name:
            source = find_scenario(scenario_name, overrides)
        else:  # The capture is the whole scenario.
            source = ScenarioSource(overrides, "serve")
        scenario = source.load()
    scenario = replace(scenario, ports=choose_ports(scenario.ports, port or [], any_ports))
    if speed is not None:
        scenario = replace(scenario, speed=read_value(Speed, speed, "serve", "--speed"))
    shipped = as_shipped(scenario_name, **overrides) if scenario_name and journal else None

    async def serve_until_stopped() -> None:
        with showing_progress() as progress_bar:
            stopper = SearchStopper()
            async with open_server(
                scenario,
                host=host,
                token=token,
                journal=journal,
                fsync=fsync,
                shipped=shipped,
                reload_scenario=source.load,
                record=record,
                market_time=market_time,
                on_loaded=stop_signals.stop_gracefully,
            ) as server:
                progress_bar.close()
                stopper.server = server
                with short_pauses(), keeping_ready_file(server.endpoints, ready_file):
                    print(banner(server), flush=True)
                    await wait_for_stop_signal()

    with logging_to_stderr(logging.WARNING if quiet else logging.INFO):
        trio.run(serve_until_stopped)


def _split_arguments(names: list[str], captures: list[Path]) -> tuple[str, list[Path]]:
    """Return the scenario's name, which is empty if none is given, and every capture's path.

    The shell turns `--capture day/*` into several words, and all but the first arrive in `names`.
    So files there that are not TOML count as captures, if any of them lies beside a capture.
    """
    from ...engine.errors import InvalidError

    if captures:
        files = [name for name in names if Path(name).exists() and not name.endswith(".toml")]
        capture_folders = {capture.parent for capture in captures}
        if any(Path(file).parent in capture_folders for file in files):
            captures = [*captures, *map(Path, files)]
            names = [name for name in names if name not in files]
    if len(names) > 1:
        raise InvalidError(f"it runs one scenario, but {names[0]} and {names[1]} are both given")
    scenario_name = names[0] if names else ""
    return scenario_name, captures
