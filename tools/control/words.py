"""Commands as words on a command line. Both the parsing and the help come from their types."""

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
    """`order ABC buy 100 10.00 --cross halt` as the control API takes it, checked."""
    name, *rest = words
    name = _known_name(name)
    known = keys(COMMANDS[name])
    table, in_order = {}, []
    while rest:
        word = rest.pop(0)
        key, equals, value = word.removeprefix("--").partition("=")
        key = key.replace("-", "_")
        if not equals and not word.startswith("--"):
            in_order.append(word)
        elif key in table:
            raise InvalidError(f"{name}: {show(key)} is given twice")
        elif equals:
            table[key] = value
        elif key in known and known[key].hint is bool and rest[:1] not in (["true"], ["false"]):
            table[key] = "true"
        elif rest:
            table[key] = rest.pop(0)
        else:
            raise InvalidError(f"{name}: {show(word)} needs a value")
    free = [key for key in known if key not in table]
    if len(in_order) > len(free):
        raise InvalidError(f"{name}: {show(in_order[len(free)])} is one argument too many")
    table = table | dict(zip(free, in_order, strict=False)) | {"command": name}
    try:
        read_command(table)
    except InvalidError as error:
        raise InvalidError(f"{error}" + f". Usage: {_usage(name)}" * (len(in_order) > 1)) from None
    return table


def _known_name(word: str) -> str:
    name = word.replace("-", "_").lower()
    if name not in COMMANDS:
        raise InvalidError(unknown_command(name, "status"))
    return name


def _usage(name: str) -> str:
    return " ".join(
        [name, *(key.name.upper() for key in keys(COMMANDS[name]).values() if key.required)]
    )


def overview() -> str:
    rows = [("status [SYMBOL]", "Show the clock and each symbol's state.")]
    rows += [(_usage(name), summary(kind)) for name, kind in COMMANDS.items()]
    return "\n".join([OVERVIEW, *(f"  {usage}\n      {text}" for usage, text in rows)])


def command_help(name: str) -> str:
    name = _known_name(name)
    kind = COMMANDS[name]
    lines = [f"Usage: haltcross ctl {_usage(name)}", "", summary(kind), ""]
    return "\n".join(lines + [_describe(key) for key in keys(kind).values()])


def _describe(key: Key) -> str:
    label = key.name.upper() if key.required else "--" + key.name.replace("_", "-")
    has_default = not key.required and key.default is not None
    default = f" (default {as_text(key.default)})" if has_default else ""
    return f"  {label:<20}{accepted_values(key.hint)}{default}"
