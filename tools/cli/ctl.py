"""The `haltcross ctl` command."""

import json
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from .options import Token

HELP_WORDS = {"-h", "--help", "help"}


def ctl(
    words: Annotated[list[str] | None, typer.Argument(metavar="COMMAND [ARGUMENTS]")] = None,
    address: str | None = None,
    ready_file: Annotated[Path | None, typer.Option(envvar="HALTCROSS_ENDPOINTS")] = None,
    token: Token = None,
) -> None:
    """Send one command to a running exchange. `haltcross ctl --help` lists them."""
    from ...engine.errors import InvalidError
    from ...gateway.config.scenario import Ports
    from ...gateway.endpoints import Endpoints
    from ..control.client import ControlClient
    from ..control.words import command_help, command_table, overview

    if not words:
        print(overview())
        raise typer.Exit(2)
    if HELP_WORDS & set(words):
        names = [word for word in words if word not in HELP_WORDS and word != "status"]
        print(command_help(names[0]) if names else overview())
        raise typer.Exit(0)
    if ready_file and not address:
        endpoints = Endpoints.read(ready_file)
        if "control" not in endpoints.ports:
            raise InvalidError(f"{ready_file} names no control port")
        address = endpoints.address("control")
        token = token or endpoints.token
    client = ControlClient(address or f"127.0.0.1:{Ports().control}", token)
    match words:
        case ["status"]:
            reply = client.get()
        case ["status", symbol]:
            reply = client.get(f"/api/symbols/{quote(symbol, safe='', errors='replace')}")
        case ["status", *_]:
            raise InvalidError("status takes one symbol at most")
        case _:
            reply = client.send(command_table(words))
    print(json.dumps(reply, indent=2))
