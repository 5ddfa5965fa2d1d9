"""`{host}`, `{itch}` and the like in a program's command."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from ....engine.errors import InvalidError
from ....gateway.config.scenario import Ports
from ....gateway.endpoints import Endpoints

LINE_NAMES = ("mold", "mold_b")
NAMES = (
    "host", *(name for name in Ports.__struct_fields__ if name != "control"),
    *(line + part for line in LINE_NAMES for part in ("", "_host", "_port")),
    "username", "password", "symbol", "symbols", "ready_file",
)  # fmt: skip
# Other braces are left alone, since a command may hold JSON, a script or the shell's `${host}`.
PLACEHOLDER = re.compile(r"\{(\{\w+\})\}|(?<!\$)\{(\w+)\}")


def named_in(command: Sequence[str]) -> set[str]:
    return {found[2] for word in command for found in PLACEHOLDER.finditer(word) if found[2]}


def misspelt_in(command: Sequence[str]) -> Iterator[str]:
    for name in sorted(named_in(command) - set(NAMES)):
        for meant in get_close_matches(name, NAMES, 1):
            yield f"{{{name}}} in COMMAND is left as it is. Did you mean {{{meant}}}?"


def fill_placeholders(command: Sequence[str], endpoints: Endpoints, ready_file: str) -> list[str]:
    values = {name: str(number) for name, number in endpoints.ports.items()}
    values |= {"host": endpoints.host, "ready_file": ready_file}
    for name, line in zip(LINE_NAMES, endpoints.mold, strict=False):
        host, _, port = line.rpartition(":")
        values |= {name: line, f"{name}_host": host.strip("[]"), f"{name}_port": port}
    for login in endpoints.accounts[:1]:
        values |= {"username": login.username, "password": login.password}
    if endpoints.symbols:
        values |= {"symbol": endpoints.symbols[0], "symbols": ",".join(endpoints.symbols)}

    def fill(found: re.Match[str]) -> str:
        escaped, name = found.groups()
        if (name or escaped[1:-1]) not in NAMES:
            return found[0]
        if name and name not in values:
            raise InvalidError(f"COMMAND holds {{{name}}}, but this run has no such thing")
        return escaped or values[name]

    return [PLACEHOLDER.sub(fill, word) for word in command]


filled = fill_placeholders  # TEMPORARY
