"""`haltcross serve`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ..terminal import stop_signals
from .collector import short_pauses
from .logs import logging_to_stderr
from .options import AnyPorts, Host, PortChoices, Quiet, ReadyFile, Symbols, Token, listed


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
    from ..terminal.serving import SearchStopper, announced, prepare_to_serve

    prepare_to_serve(ready_file)
    import trio
    from msgspec.structs import replace

    from ...engine.errors import InvalidError
    from ...gateway.config.commands import Speed
    from ...gateway.config.scenario import Scenario
    from ...gateway.config.tables import read_value
    from ...gateway.scenario_loader import as_shipped, load_with_keys, read_scenario
    from ...gateway.startup import open_server
    from ..terminal.banner import banner
    from ..terminal.interrupts import interrupted
    from ..terminal.progress import showing_progress
    from .port_choices import choose_ports

    if fsync and not journal:
        raise InvalidError("--fsync needs --journal")
    if market_time and not record:
        raise InvalidError("--market-time needs --record")
    # The shell turns `--capture day/*` into more words, which are not scenarios.
    more = [x for x in names or [] if capture and Path(x).exists() and not x.endswith(".toml")]
    if not any(Path(x).parent == each.parent for x in more for each in capture or []):
        more = []
    scenario, *strays = [name for name in names or [] if name not in more] or [""]
    if strays:
        raise InvalidError(f"it runs one scenario, but {scenario} and {strays[0]} are both given")
    if symbol and not capture:
        raise InvalidError("--symbol needs --capture")
    keys: dict[str, object] = {"start": start} if start else {}
    if capture:
        files = [str(each.absolute()) for each in [*capture, *map(Path, more)]]
        keys |= {"capture": files, "capture_symbols": listed(symbol)}
    is_bare = capture and not scenario

    def load(*, as_in_0_2: bool) -> Scenario:
        if is_bare:
            return read_scenario(keys, "serve", as_in_0_2=as_in_0_2)
        return load_with_keys(scenario or "default", keys, as_in_0_2=as_in_0_2)

    with showing_progress():
        plan = load(as_in_0_2=False)
    plan = replace(plan, ports=choose_ports(plan.ports, port or [], any_ports))
    if speed is not None:
        plan = replace(plan, speed=read_value(Speed, speed, "serve", "--speed"))

    shipped = None if is_bare or not journal else as_shipped(scenario or "default", **keys)

    async def run() -> None:
        with showing_progress() as searching:
            stopper = SearchStopper()
            async with open_server(
                plan,
                host=host,
                token=token,
                journal=journal,
                fsync=fsync,
                shipped=shipped,
                read_as_in_0_2=lambda: load(as_in_0_2=True),
                record=record,
                market_time=market_time,
                on_loaded=stop_signals.stop_gracefully,
            ) as server:
                searching.close()
                stopper.server = server
                with short_pauses(), announced(server.endpoints, ready_file):
                    print(banner(server), flush=True)
                    await interrupted()

    with logging_to_stderr(logging.WARNING if quiet else logging.INFO):
        trio.run(run)
