"""Describes each command from its declaration. Run this module to print the manual's table."""

from inspect import cleandoc
from typing import Any, Literal, get_origin

from ....engine.commands import Command
from ...config.commands import COMMANDS
from ...config.faults import Fault
from ...config.tables import Key, accepted_values, as_text, choices, keys

CHOICES_LISTED_MAX = 4


def summary(kind: type[Command]) -> str:
    """Return a command's docstring as one line."""
    return " ".join(cleandoc(kind.__doc__ or "").split())


def _describe_argument(key: Key) -> dict[str, Any]:
    """Return an argument's name, what it takes, its choices and its default, for JSON."""
    is_choice = key.hint is bool or get_origin(key.hint) is Literal
    return {
        "name": key.name,
        "required": key.required,
        "takes": accepted_values(key.hint),
        "choices": list(choices(key.hint)) if is_choice else None,
        "default": None if key.required or key.default is None else as_text(key.default),
    }


def command_reference() -> dict[str, Any]:
    """Return each command's summary and arguments by its name, as `GET /api/commands` does."""
    return {
        name: {
            "summary": summary(kind),
            "is_fault": issubclass(kind, Fault),
            "arguments": [_describe_argument(key) for key in keys(kind).values()],
        }
        for name, kind in COMMANDS.items()
    }


def _argument_markdown(argument: dict[str, Any]) -> str:
    """Return an argument's name, with its choices if they are few, and in italics if optional."""
    text = f"`{argument['name']}`"
    values = argument["choices"]
    if values and len(values) <= CHOICES_LISTED_MAX and "true" not in values:
        text += f" ({', '.join(values)})"
    return text if argument["required"] else f"*{text}*"


def markdown() -> str:
    """Return the manual's table of commands, which leaves out the faults."""
    rows = ["| Command | Arguments | Does |", "|---|---|---|"]
    for name, command in command_reference().items():
        if not command["is_fault"]:
            arguments = ", ".join(map(_argument_markdown, command["arguments"]))
            rows.append(f"| `{name}` | {arguments} | {command['summary']} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(markdown())
