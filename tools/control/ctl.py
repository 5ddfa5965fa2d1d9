"""What `haltcross ctl` does. Scripts run it often, so it imports only what each use needs."""

import json
import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from ...engine.errors import InvalidError
from ...gateway.control_port import CONTROL_PORT
from .client import ControlClient

HELP_WORDS = {"-h", "--help", "help"}
OPTIONS = "--address", "--ready-file", "--token"


class CtlArguments(NamedTuple):
    """The command line of `haltcross ctl`."""

    words: list[str]  # The command and its arguments
    address: str | None
    ready_file: Path | None
    token: str | None


def read_plain_arguments(arguments: list[str]) -> CtlArguments | None:
    """Read `ctl`'s arguments as the argument parser would, or return None if they are unusual.

    Loading that parser takes longer than all the rest of `ctl status`.
    """
    values = {
        "--ready-file": os.environ.get("HALTCROSS_ENDPOINTS") or None,
        "--token": os.environ.get("HALTCROSS_TOKEN") or None,
    }
    words = []
    remaining = iter(arguments)
    for word in remaining:
        option, equals_sign, value = word.partition("=")
        if option in OPTIONS:
            values[option] = value if equals_sign else next(remaining, "")
            if not values[option]:
                return None
        elif word.startswith("-") and not word.removeprefix("--")[:1].isalpha():
            return None
        else:
            words.append(word)
    ready_file = values["--ready-file"]
    path = Path(ready_file) if ready_file else None
    return CtlArguments(words, values.get("--address"), path, values["--token"])


def run_ctl(arguments: CtlArguments) -> None:
    """Send one command to a running exchange and print its reply, or print the help asked for."""
    words = arguments.words
    if not words or HELP_WORDS & set(words):
        _print_help(words)
        raise SystemExit(0 if words else 2)
    client = _client_for(arguments)
    match words:
        case ["status"]:
            reply = client.get()
        case ["status", symbol]:
            reply = client.get(f"/api/symbols/{quote(symbol, safe='', errors='replace')}")
        case ["status", *_]:
            raise InvalidError("status takes one symbol at most")
        case _:
            from .words import command_table  # This loads every command's declaration.

            reply = client.send(command_table(words))
    print(json.dumps(reply, indent=2))


def _print_help(words: list[str]) -> None:
    from .words import command_help, overview

    names = [word for word in words if word not in HELP_WORDS and word != "status"]
    print(command_help(names[0]) if names else overview())


def _client_for(arguments: CtlArguments) -> ControlClient:
    """Return a client of the address given, or else the ready file's, or else the usual one."""
    _, address, ready_file, token = arguments
    if ready_file and not address:
        from ...gateway.endpoints import Endpoints

        endpoints = Endpoints.read(ready_file)
        if "control" not in endpoints.ports:
            raise InvalidError(f"{ready_file} names no control port")
        address = endpoints.address("control")
        token = token or endpoints.token
    return ControlClient(address or f"127.0.0.1:{CONTROL_PORT}", token)
