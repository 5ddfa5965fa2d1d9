"""`haltcross serve`."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from .logs import logging_to_stderr
from .options import AnyPorts, Host, PortChoices, Quiet, ReadyFile, Token


def serve(
    scenario: Annotated[
        str,
        typer.Argument(metavar="FILE or NAME", help="A scenario file, or a shipped scenario."),
    ] = "default",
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
    any_ports: AnyPorts = False,
    port: PortChoices = None,
    ready_file: ReadyFile = None,
    host: Host = "127.0.0.1",
    token: Token = None,
    quiet: Quiet = False,
) -> None:
    """Run the exchange until Ctrl-C."""
    import trio
    from msgspec.structs import replace

    from ...engine.errors import InvalidError
    from ...gateway.commands import Speed
    from ...gateway.reading import read_value
    from ...gateway.scenario.loading import load_scenario
    from ...gateway.server import open_server
    from ..serving import banner, choose_ports, until_interrupted

    if fsync and not journal:
        raise InvalidError("--fsync needs --journal")
    plan = load_scenario(scenario)
    plan = replace(plan, ports=choose_ports(plan.ports, port or [], any_ports))
    if speed is not None:
        plan = replace(plan, speed=read_value(Speed, speed, "serve", "--speed"))

    async def run() -> None:
        with until_interrupted() as interrupted:
            async with open_server(
                plan, host=host, token=token, journal=journal, fsync=fsync
            ) as server:
                if ready_file:
                    server.endpoints.write(ready_file)
                try:
                    print(banner(server), flush=True)
                    await interrupted()
                finally:  # Or a script that waits for the next run would read these dead ports.
                    if ready_file:
                        with suppress(OSError):
                            ready_file.unlink()

    with logging_to_stderr(logging.WARNING if quiet else logging.INFO):
        trio.run(run)
