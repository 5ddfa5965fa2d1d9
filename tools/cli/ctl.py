"""The `haltcross ctl` command."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Token


def ctl(
    words: Annotated[list[str] | None, typer.Argument(metavar="COMMAND [ARGUMENTS]")] = None,
    address: str | None = None,
    ready_file: Annotated[Path | None, typer.Option(envvar="HALTCROSS_ENDPOINTS")] = None,
    token: Token = None,
) -> None:
    """Send one command to a running exchange. `haltcross ctl --help` lists them."""
    from ..control.ctl import CtlArguments, run_ctl

    run_ctl(CtlArguments(words or [], address, ready_file, token))
