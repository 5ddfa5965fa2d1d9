"""The whole command vocabulary: the engine's commands, and those that run the exchange itself."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated

from ...engine.commands import MARKET_COMMANDS, Command
from ...engine.errors import InvalidError
from ...engine.values import Duration, TimeOfDay, Typed, parse_number
from .faults import FAULT_COMMANDS
from .tables import read, show, suggest

Speed = Annotated[Decimal, Typed("number", parse_number)]


class Advance(Command, frozen=True, tag="advance"):
    """Move market time `to` a time of day or `by` seconds, running all that is due by then."""

    to: TimeOfDay | None = None
    by: Duration | None = None

    def __post_init__(self) -> None:
        if (self.to is None) == (self.by is None):
            raise ValueError("give either `to` (a time of day) or `by` (seconds)")


class SetSpeed(Command, frozen=True, tag="speed"):
    """Set the market seconds per wall second. At 0, time moves only on `advance`."""

    speed: Speed


def name_of(kind: type[Command]) -> str:
    return str(kind.__struct_config__.tag)


EXCHANGE_COMMANDS: tuple[type[Command], ...] = (Advance, SetSpeed)
COMMANDS = {name_of(kind): kind for kind in EXCHANGE_COMMANDS + MARKET_COMMANDS + FAULT_COMMANDS}


def command_named(name: object, where: str = "") -> type[Command]:
    if not isinstance(name, str) or name not in COMMANDS:
        raise InvalidError(f"{where}unknown command {show(name)}{suggest(name, COMMANDS)}")
    return COMMANDS[name]


def read_command(table: object, where: str = "") -> Command:
    """Read `{"command": "halt", "symbol": "ABC"}`. `where` prefixes any error."""
    if not isinstance(table, Mapping) or "command" not in table:
        raise InvalidError(
            f'{where}expected a command, as in {{"command": "halt", "symbol": "ABC"}}'
        )
    arguments = dict(table)
    name = arguments.pop("command")
    return read(command_named(name, where), arguments, f"{where}{name}")
