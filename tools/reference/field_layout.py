"""Works out where each field of a message stands, and what type of value it holds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from construct import GreedyBytes, SizeofError

from ...protocol.fields import LeftPadded, Letter, Numeric, Text, Trailing
from ...protocol.message import Message, fields
from ...protocol.ouch50.appendage import APPENDAGE

TYPE_LETTER_BYTES = 1
APPENDAGE_LENGTH_BYTES = 2
# What the manual calls each type of field
TEXT_TYPE_NAMES = {Letter: "letter", LeftPadded: "text, on the right", Numeric: "digits"}
NUMBER_TYPE_NAMES = {  # By the field's unit
    "price": "price",
    "index": "index level",
    "time": "timestamp",
    "seconds": "seconds",
}


class FieldLayout(NamedTuple):
    """The position, size and type of one field of a message."""

    name: str
    offset: int
    size: int | None  # None if it varies
    type_name: str
    unit: str | None
    is_optional: bool  # The message may end before it.


def type_name_of(field: Any, unit: str | None) -> str:
    """Return the manual's name for a Construct field's type, such as "letter" or "signed price"."""
    if field is APPENDAGE:
        return "options"
    if field is GreedyBytes:
        return "bytes"
    if isinstance(field, Text):
        return TEXT_TYPE_NAMES.get(type(field), "text")
    name = NUMBER_TYPE_NAMES.get(unit or "", "integer")
    struct_format = getattr(field, "fmtstr", "Q")  # A small letter in it means a signed number.
    return f"signed {name}" if struct_format[-1].islower() else name


def field_layouts(kind: type[Message]) -> Iterator[FieldLayout]:
    """Yield the layout of each field that follows the message's type letter."""
    offset = TYPE_LETTER_BYTES
    for name, field, unit in fields(kind):
        is_optional = isinstance(field, Trailing)
        inner = field.field if is_optional else field
        try:
            size = inner.sizeof()
        except SizeofError:
            size = None
        yield FieldLayout(name, offset, size, type_name_of(inner, unit), unit, is_optional)
        offset += size or 0


def describe_length(kind: type[Message]) -> str:
    """Return a message's possible lengths in bytes, as in "36", "48 or 49" or "47 or more"."""
    layouts = list(field_layouts(kind))
    if not layouts:
        return str(TYPE_LETTER_BYTES)
    last = layouts[-1]
    if last.size is None:
        shortest = last.offset
        if last.type_name == "options" and not last.is_optional:
            shortest += APPENDAGE_LENGTH_BYTES
        return f"{shortest} or more"
    full_length = last.offset + last.size
    return f"{last.offset} or {full_length}" if last.is_optional else str(full_length)
