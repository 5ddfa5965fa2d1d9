"""Where each field of a message stands, and what kind of value it holds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from construct import GreedyBytes, SizeofError

from ...protocol.fields import LeftPadded, Letter, Numeric, Text, Trailing
from ...protocol.message import Message, fields
from ...protocol.ouch50.appendage import APPENDAGE

UNITS = {"price": "price", "index": "index level", "time": "timestamp", "seconds": "seconds"}


class Place(NamedTuple):
    name: str
    offset: int
    size: int | None  # None if it varies
    kind: str
    unit: str | None
    is_optional: bool


def kind_of(field: Any, unit: str | None) -> str:
    if field is APPENDAGE or field is GreedyBytes:
        return "options" if field is APPENDAGE else "bytes"
    if isinstance(field, Text):
        kinds = {Letter: "letter", LeftPadded: "text, on the right", Numeric: "digits"}
        return kinds.get(type(field), "text")
    is_signed = getattr(field, "fmtstr", "Q")[-1].islower()
    return "signed " * is_signed + UNITS.get(unit or "", "integer")


def places(kind: type[Message]) -> Iterator[Place]:
    """After the type letter."""
    offset = 1
    for name, field, unit in fields(kind):
        inner = field.field if isinstance(field, Trailing) else field
        try:
            size = inner.sizeof()
        except SizeofError:
            size = None
        yield Place(name, offset, size, kind_of(inner, unit), unit, inner is not field)
        offset += size or 0


def length_of(kind: type[Message]) -> str:
    """As in "36", "48 or 49" or "47 or more"."""
    last = [Place("type", 0, 1, "letter", None, False), *places(kind)][-1]
    if last.size is None:
        least = last.offset + 2 * (last.kind == "options" and not last.is_optional)
        return f"{least} or more"
    return f"{last.offset} or " * last.is_optional + str(last.offset + last.size)
