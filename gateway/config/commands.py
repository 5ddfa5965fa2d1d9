"""The whole command vocabulary: the engine's commands, and those that run the exchange itself."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated

from ...engine.commands import MARKET_COMMANDS, Command
from ...engine.errors import InvalidError
from ...engine.times import parse_time
from ...engine.values import Duration, Typed, parse_number
from .faults import FAULT_COMMANDS
from .tables import read, show, suggest, typed

Speed = Annotated[Decimal, Typed("number", parse_number)]
MAX_SPEED = Decimal("Infinity")
MAX_IS_FOR_REPLAY = "only a replay has the speed `max`; to skip ahead on an exchange, use `advance`"

# Names that people try, each with the real command that does the job
COMMAND_SYNONYMS = {
    **dict.fromkeys(("resume", "reopen", "unhalt", "release", "open", "cross", "uncross"), "quote"),
    **dict.fromkeys(("skip", "jump", "wait", "sleep", "forward", "tick", "time"), "advance"),
    **dict.fromkeys(("buy", "sell", "enter", "trade", "fill", "bid", "offer"), "order"),
    **dict.fromkeys(("stop", "suspend"), "halt"),
    **dict.fromkeys(("mwcb", "circuit_breaker"), "breaker"),
    **dict.fromkeys(("ssr", "short_sale"), "reg_sho"),
    **dict.fromkeys(("ipo", "launch"), "schedule"),
    **dict.fromkeys(("bust", "break"), "break_trade"),
    **dict.fromkeys(("drop", "kick"), "disconnect"),
    "luld": "pause",
    "nbbo": "away_quote",
}


def _read_target_time(text: str) -> int:
    """Read `advance`'s `to` as nanoseconds since midnight, and point a plain number to `by`."""
    if re.fullmatch(r"\+?[\d.]+ ?[a-z]*", text):
        raise ValueError(
            "expected a time of day, such as 13:30; for seconds give `by`, as in --by 300"
        )
    return parse_time(text)


def _read_seconds_to_skip(text: str) -> int:
    """Read `advance`'s `by` as nanoseconds, and point a time of day to `to`."""
    if ":" in text:
        raise ValueError("expected seconds; for a time of day give `to`, as in --to 13:30")
    return int(typed(Duration).read(text))


def _read_speed_or_max(text: str) -> Decimal:
    if text.lower() == "max":
        return MAX_SPEED
    try:
        return parse_number(text)
    except ValueError as error:
        raise ValueError(f"{error}; a replay also takes `max`") from None


SpeedOrMax = Annotated[Decimal, Typed("number", _read_speed_or_max)]


class Advance(Command, frozen=True, tag="advance"):
    """Move market time `to` a time of day or `by` seconds, running all that is due by then."""

    to: Annotated[int, Typed("time", _read_target_time)] | None = None
    by: Annotated[int, Typed("seconds", _read_seconds_to_skip)] | None = None

    def __post_init__(self) -> None:
        if (self.to is None) == (self.by is None):
            raise ValueError("give either `to` (a time of day) or `by` (seconds)")


class SetSpeed(Command, frozen=True, tag="speed"):
    """Set the market seconds per wall second. At 0, time moves only on `advance`.

    A replay also takes `max`.
    """

    speed: SpeedOrMax


def name_of(kind: type[Command]) -> str:
    """Return the name by which users give a command, such as "halt"."""
    return str(kind.__struct_config__.tag)


EXCHANGE_COMMANDS: tuple[type[Command], ...] = (Advance, SetSpeed)
COMMANDS = {name_of(kind): kind for kind in EXCHANGE_COMMANDS + MARKET_COMMANDS + FAULT_COMMANDS}


def unknown_command(name: object, *other_names: str) -> str:
    """Return the error message for an unknown command, with the name that was probably meant.

    `other_names` are valid where the name was typed, though they are not commands.
    """
    real_name = COMMAND_SYNONYMS.get(name.lower()) if isinstance(name, str) else None
    if not real_name:
        return f"unknown command {show(name)}{suggest(name, [*COMMANDS, *other_names])}"
    help_text = " ".join((COMMANDS[real_name].__doc__ or "").split())
    first_sentence = help_text.partition(". ")[0].rstrip(".")
    purpose = first_sentence[0].lower() + first_sentence[1:]
    return f"unknown command {show(name)}; try {real_name!a}: {purpose}"


def command_named(name: object, where: str = "") -> type[Command]:
    """Return the class of the command with this name. `where` prefixes any error."""
    if not isinstance(name, str) or name not in COMMANDS:
        raise InvalidError(where + unknown_command(name))
    return COMMANDS[name]


def read_command(table: object, where: str = "") -> Command:
    """Build a command from `{"command": "halt", "symbol": "ABC"}`. `where` prefixes any error."""
    if not isinstance(table, Mapping) or "command" not in table:
        raise InvalidError(
            f'{where}expected a command, as in {{"command": "halt", "symbol": "ABC"}}'
        )
    arguments = dict(table)
    name = arguments.pop("command")
    return read(command_named(name, where), arguments, f"{where}{name}")
