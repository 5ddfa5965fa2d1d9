"""Turns what a person wrote (TOML, JSON or command-line words) into checked, typed objects.

Every mistake is one `InvalidError` that names the place, the key and the value.
"""

import datetime
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from heapq import nsmallest
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import msgspec

from ...engine.errors import InvalidError, UnknownNameError
from ...engine.values import Typed

S = TypeVar("S", bound=msgspec.Struct)

SHOWN_CHARACTERS_MAX = 60
SUGGESTIONS_WEIGHED_MAX = 200
CHOICES_NAMED_MAX = 45


class Key(NamedTuple):
    """One key that a table may hold: a struct's field, with its type hint and its default."""

    name: str
    hint: Any
    required: bool
    default: Any


@cache
def keys(kind: type[msgspec.Struct]) -> dict[str, Key]:
    """Return the keys that `kind` takes, by name. An optional one's hint lacks its `| None`."""
    hints = get_type_hints(kind, include_extras=True)
    by_name = {}
    for field in msgspec.structs.fields(kind):
        hint = hints[field.name]
        if get_origin(hint) in (Union, UnionType):
            [hint] = [choice for choice in get_args(hint) if choice is not NoneType]
        by_name[field.name] = Key(field.name, hint, field.required, field.default)
    return by_name


def read(kind: type[S], table: object, where: str) -> S:
    """Build the struct `kind` from a table, or raise an `InvalidError` that begins with `where`.

    A value of None counts as not given. The struct's `__post_init__` may raise `ValueError` for
    keys that clash.
    """
    if not isinstance(table, Mapping):
        needed = ", ".join(f"{key.name} = ..." for key in keys(kind).values() if key.required)
        example = f"; write {{ {needed} }}" if needed else ""
        raise InvalidError(
            f"{where}: expected a table of keys and values, not {show(table)}{example}"
        )
    known = keys(kind)
    values = {}
    for name, value in table.items():
        if name not in known:
            raise InvalidError(f"{where}: unknown key {show(name)}{suggest(name, known)}")
        if value is not None:
            values[name] = read_value(known[name].hint, value, where, name)
    for key in known.values():
        if key.required and key.name not in values:
            raise InvalidError(f"{where}: {key.name} is missing")
    try:
        return kind(**values)
    except ValueError as error:
        raise InvalidError(f"{where}: {error}") from None


def read_value(hint: Any, value: object, where: str, name: str) -> Any:
    """Return what was written for the key `name` as the type `hint`, or raise `InvalidError`."""
    if isinstance(hint, type) and issubclass(hint, msgspec.Struct):
        return read(hint, value, f"{where}: {name}")
    if get_origin(hint) is tuple:
        if not isinstance(value, list | tuple):
            advice = f"; in TOML, head each entry [[{name}]]" if isinstance(value, Mapping) else ""
            raise InvalidError(f"{where}: {name} = {show(value)}: expected a list{advice}")
        item_hint = get_args(hint)[0]
        return tuple(
            read_value(item_hint, item, where, f"{name}[{n}]") for n, item in enumerate(value, 1)
        )
    if hint is Any:
        return value
    try:
        return _read_text(hint, as_text(value))
    except ValueError as error:
        raise InvalidError(f"{where}: {name} = {show(value)}: {error}") from None


def _read_text(hint: Any, text: str) -> Any:
    """Parse one value's text as the type `hint`, or raise `ValueError`."""
    if get_origin(hint) is Annotated:
        return typed(hint).read(text)
    if hint is str:
        return text
    allowed = choices(hint)
    if len(text) > 1 and text not in allowed:  # A single letter's case has a meaning.
        text = text.lower()
    if text not in allowed:
        raise ValueError(f"expected one of {', '.join(map(show, allowed.values()))}")
    return allowed[text]


def typed(hint: Any) -> Typed:
    """Return the `Typed` reader that an `Annotated` hint carries."""
    return next(note for note in get_args(hint) if isinstance(note, Typed))


def choices(hint: Any) -> dict[str, Any]:
    """Return the values that a `bool` or `Literal` hint allows, by their text."""
    assert hint is bool or get_origin(hint) is Literal, hint
    values = (True, False) if hint is bool else get_args(hint)
    return {as_text(value): value for value in values}


def accepted_values(hint: Any) -> str:
    """Say in a few words what a key of this type takes, for help texts."""
    if get_origin(hint) is Annotated:
        return typed(hint).name
    if hint is str:
        return "text"
    return ", ".join(text or '""' for text in choices(hint))


def as_text(value: object) -> str:
    """Return a single value as it would be typed, so that 100, "100" and 100.0 all read alike."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float | Decimal | datetime.time | datetime.date):
        return str(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}"
    raise ValueError("expected a single value")


def show(value: object) -> str:
    """Return a user's value in a short form that is safe to print in a one-line message."""
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, str):
        text = repr(value)
    elif isinstance(value, bool | None):
        text = str(value).lower()
    else:
        text = str(value)
    return text if len(text) <= SHOWN_CHARACTERS_MAX else text[:SHOWN_CHARACTERS_MAX] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """Return the end of an error message about an unknown word.

    The text names the nearest known word. If none is near, it lists all the known words, or is
    empty if there are too many to list.
    """
    by_lower = {name.lower(): name for name in known}
    text = word if isinstance(word, str) else show(word)
    typed_word = text[:SHOWN_CHARACTERS_MAX].lower()
    # A close comparison is slow, so it is made only with the words whose letters differ least.
    letters = set(typed_word)
    likely = nsmallest(SUGGESTIONS_WEIGHED_MAX, by_lower, key=lambda name: len(letters ^ set(name)))
    if nearest := get_close_matches(typed_word, likely, n=1, cutoff=0.5):
        return f"; the nearest known one is {show(by_lower[nearest[0]])}"
    if 0 < len(by_lower) <= CHOICES_NAMED_MAX:
        return f"; the known ones are {', '.join(map(show, by_lower.values()))}"
    return ""


def choose(what: str, word: object, known: Collection[str]) -> str:
    """Return the name in `known` that matches `word`, ignoring case, or raise `UnknownNameError`.

    `what` tells the error message what kind of name was wanted.
    """
    for name in known:
        if name.lower() == str(word).lower():
            return name
    raise UnknownNameError(f"{what} {show(word)} is not one of {', '.join(known)}")
