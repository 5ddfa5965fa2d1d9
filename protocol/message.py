"""The base of all messages, and the Construct layout that each one declares."""

from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

import msgspec
from construct import Const, Struct


class Message(msgspec.Struct, gc=False):
    """The base of every wire message.

    A subclass gives its type letter as `tag`, and declares its fields in wire order.
    """

    @property
    def type(self) -> str:
        return letter(self.__class__)


class Unknown(Message):
    """A message of a type that we do not know, kept whole."""

    data: bytes

    @property
    def type(self) -> str:
        return chr(self.data[0])


class Field(NamedTuple):
    """One field of a message: its name, its Construct layout, and the unit of its value."""

    name: str
    construct: Any
    unit: str | None = None


def letter(kind: type[Message]) -> str:
    """Return a message class's type letter."""
    tag = kind.__struct_config__.tag
    assert isinstance(tag, str), f"{kind.__name__} has no type letter"
    return tag


@cache
def fields(kind: type[Message]) -> tuple[Field, ...]:
    """Return a message class's fields, in wire order and without the type letter."""
    hints = get_type_hints(kind, include_extras=True)
    return tuple(Field(name, *get_args(hints[name])[1:]) for name in kind.__struct_fields__)


@cache
def layout(kind: type[Message]) -> Any:
    """Return the whole message's layout, type letter included, as a Construct `Struct`."""
    return Struct(
        "type" / Const(letter(kind).encode("ascii")),
        *(field.name / field.construct for field in fields(kind)),
    )


@cache
def span(kind: type[Message], name: str) -> slice:
    """Return the slice of a message's bytes that holds a field of fixed width."""
    start = 0
    for field in layout(kind).subcons:
        if field.name == name:
            return slice(start, start + field.sizeof())
        start += field.sizeof()
    raise KeyError(name)
