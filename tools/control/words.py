"""Parses the words of `haltcross ctl`, and writes its help, from the commands' declarations."""

from ...engine.errors import InvalidError
from ...gateway.config.commands import COMMANDS, read_command, unknown_command
from ...gateway.config.tables import Key, accepted_values, as_text, keys, show
from ...gateway.operator.control.reference import summary

OVERVIEW = """\
Usage: haltcross ctl [--address HOST:PORT | --ready-file FILE] [--token TOKEN] COMMAND [ARGUMENTS]

Send one command to a running exchange and print its reply as JSON. Give arguments in order, as
--key value, or as key=value. `haltcross ctl COMMAND --help` shows all of a command's arguments.
"""


def command_table(words: list[str]) -> dict[str, str]:
    """Turn words such as `order ABC buy 100 10.00 --cross halt` into the control API's JSON object.

    Positional words fill, in order, the arguments that are not given by name. A command that is not
    valid raises `InvalidError` here, before anything is sent.
    """
    name = _known_name(words[0])
    table, positional = _split_arguments(name, words[1:])
    unnamed_keys = [key for key in keys(COMMANDS[name]) if key not in table]
    if len(positional) > len(unnamed_keys):
        first_surplus = positional[len(unnamed_keys)]
        raise InvalidError(f"{name}: {show(first_surplus)} is one argument too many")
    table.update(zip(unnamed_keys, positional, strict=False))
    table["command"] = name
    try:
        read_command(table)
    except InvalidError as error:
        if len(positional) > 1:  # They may be in the wrong order.
            raise InvalidError(f"{error}. Usage: {_usage(name)}") from None
        raise InvalidError(str(error)) from None
    return table


def _split_arguments(name: str, words: list[str]) -> tuple[dict[str, str], list[str]]:
    """Return a command's named arguments (`--key value`, `key=value`) and its positional ones."""
    flags = [key.name for key in keys(COMMANDS[name]).values() if key.hint is bool]
    named = {}
    positional = []
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        key, equals_sign, value = word.removeprefix("--").partition("=")
        key = key.replace("-", "_")
        if not equals_sign and not word.startswith("--"):
            positional.append(word)
        elif key in named:
            raise InvalidError(f"{name}: {show(key)} is given twice")
        elif equals_sign:
            named[key] = value
        elif key in flags and not (remaining and remaining[0] in ("true", "false")):
            named[key] = "true"
        elif remaining:
            named[key] = remaining.pop(0)
        else:
            raise InvalidError(f"{name}: {show(word)} needs a value")
    return named, positional


def _known_name(word: str) -> str:
    """Return the command's name that `word` spells, ignoring case and reading - as _."""
    name = word.replace("-", "_").lower()
    if name not in COMMANDS:
        raise InvalidError(unknown_command(name, "status"))
    return name


def _usage(name: str) -> str:
    """Return a command's name and its required arguments, as in `halt SYMBOL`."""
    required = [key.name.upper() for key in keys(COMMANDS[name]).values() if key.required]
    return " ".join([name, *required])


def overview() -> str:
    """Return the text of `haltcross ctl --help`, which lists every command."""
    rows = [("status [SYMBOL]", "Show the clock and each symbol's state.")]
    rows += [(_usage(name), summary(kind)) for name, kind in COMMANDS.items()]
    return "\n".join([OVERVIEW, *(f"  {usage}\n      {text}" for usage, text in rows)])


def command_help(name: str) -> str:
    """Return the text of `haltcross ctl NAME --help`."""
    name = _known_name(name)
    kind = COMMANDS[name]
    lines = [f"Usage: haltcross ctl {_usage(name)}", "", summary(kind), ""]
    return "\n".join(lines + [_describe(key) for key in keys(kind).values()])


def _describe(key: Key) -> str:
    """Return the line of help for one argument."""
    label = key.name.upper() if key.required else "--" + key.name.replace("_", "-")
    has_default = not key.required and key.default is not None
    default = f" (default {as_text(key.default)})" if has_default else ""
    return f"  {label:<20}{accepted_values(key.hint)}{default}"
