"""Options that more than one command takes."""

from pathlib import Path
from typing import Annotated

import typer

AnyPorts = Annotated[bool, typer.Option("--any-ports", help="Let the system pick every port.")]
ReadyFile = Annotated[
    Path | None,
    typer.Option(help="Once all ports listen, write them here as JSON.", show_default=False),
]
Host = Annotated[str, typer.Option(help="The address to listen on. Beyond loopback needs --token.")]
PortChoices = Annotated[
    list[str] | None,
    typer.Option(
        "--port",
        metavar="NAME=NUMBER",
        help="Move one port, as in ouch50=16000.",
        show_default=False,
    ),
]
Token = Annotated[
    str | None,
    typer.Option(envvar="HALTCROSS_TOKEN", help="The control port's token.", show_default=False),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Log warnings only.")]
