"""The commands, described from their own types. Run this module for the manual's table."""

from inspect import cleandoc
from typing import Any, Literal, get_origin

from ....engine.commands import Command
from ...config.commands import COMMANDS
from ...config.faults import Fault
from ...config.tables import Key, accepted_values, as_text, choices, keys

CHOICES_LISTED_MAX = 4


def summary(kind: type[Command]) -> str:
    return " ".join(cleandoc(kind.__doc__ or "").split())


def _argument(key: Key) -> dict[str, Any]:
    is_choice = key.hint is bool or get_origin(key.hint) is Literal
    return {
        "name": key.name,
        "required": key.required,
        "takes": accepted_values(key.hint),
        "choices": list(choices(key.hint)) if is_choice else None,
        "default": None if key.required or key.default is None else as_text(key.default),
    }


def reference() -> dict[str, Any]:
    return {
        name: {
            "summary": summary(kind),
            "is_fault": issubclass(kind, Fault),
            "arguments": [_argument(key) for key in keys(kind).values()],
        }
        for name, kind in COMMANDS.items()
    }


def markdown() -> str:
    def word(argument: dict[str, Any]) -> str:
        listed = argument["choices"] or []
        is_short = 0 < len(listed) <= CHOICES_LISTED_MAX and "true" not in listed
        text = f"`{argument['name']}`" + f" ({', '.join(listed)})" * is_short
        return text if argument["required"] else f"*{text}*"

    rows = [
        f"| `{name}` | {', '.join(map(word, entry['arguments']))} | {entry['summary']} |"
        for name, entry in reference().items()
        if not entry["is_fault"]
    ]
    return "\n".join(["| Command | Arguments | Does |", "|---|---|---|", *rows])


if __name__ == "__main__":
    print(markdown())
