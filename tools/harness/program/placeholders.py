"""Filling in `{host}`, `{itch}` and the other placeholders in a program's command line."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from ....engine.errors import InvalidError
from ....gateway.endpoints import Endpoints
from ....protocol.protocols import Transport, ports

LISTENING_PORTS = [port.name for port in ports() if port.transport is not Transport.MOLD_LINES]
LINE_NAMES = ("mold", "mold_b")
NAMES = (
    "host", *LISTENING_PORTS,
    *(line + suffix for line in LINE_NAMES for suffix in ("", "_host", "_port")),
    "username", "password", "symbol", "symbols", "ready_file",
)  # fmt: skip
# `{name}`, or `{{name}}` to get those very braces. Any others are left alone, since a command may
# hold JSON, a script or the shell's `${host}`.
PLACEHOLDER = re.compile(r"\{\{(?P<escaped>\w+)\}\}|(?<!\$)\{(?P<name>\w+)\}")


def named_in(command: Sequence[str]) -> set[str]:
    """Return every name that the command holds in single braces, whether or not we know it."""
    matches = (match for word in command for match in PLACEHOLDER.finditer(word))
    return {match["name"] for match in matches if match["name"]}


def misspelt_in(command: Sequence[str]) -> Iterator[str]:
    """Yield a warning for each unknown name in braces that is close to a known one."""
    for name in sorted(named_in(command) - set(NAMES)):
        if close_names := get_close_matches(name, NAMES, 1):
            yield f"{{{name}}} in COMMAND is left as it is. Did you mean {{{close_names[0]}}}?"


def fill_placeholders(command: Sequence[str], endpoints: Endpoints, ready_file: str) -> list[str]:
    """Return the command with its placeholders replaced. Unknown names are left as they are.

    Raise `InvalidError` at a known name that has no value in this run.
    """
    values = _placeholder_values(endpoints, ready_file)

    def replacement(match: re.Match[str]) -> str:
        if match["escaped"] in NAMES:
            return "{" + match["escaped"] + "}"
        name = match["name"]
        if name not in NAMES:
            return match[0]
        if name not in values:
            raise InvalidError(f"COMMAND holds {{{name}}}, but this run has no such thing")
        return values[name]

    return [PLACEHOLDER.sub(replacement, word) for word in command]


def _placeholder_values(endpoints: Endpoints, ready_file: str) -> dict[str, str]:
    """Return the text for each placeholder that has a value in this run."""
    values = {name: str(number) for name, number in endpoints.ports.items()}
    values |= {"host": endpoints.host, "ready_file": ready_file}
    for name, address in zip(LINE_NAMES, endpoints.mold, strict=False):
        host, _, port = address.rpartition(":")
        values |= {name: address, f"{name}_host": host.strip("[]"), f"{name}_port": port}
    if endpoints.accounts:
        login = endpoints.accounts[0]
        values |= {"username": login.username, "password": login.password}
    if endpoints.symbols:
        values |= {"symbol": endpoints.symbols[0], "symbols": ",".join(endpoints.symbols)}
    return values
