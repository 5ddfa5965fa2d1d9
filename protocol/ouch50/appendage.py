"""The options that follow an OUCH 5.0 message's fixed fields."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Annotated, Any, NamedTuple

from construct import (
    Adapter,
    GreedyBytes,
    Int8ub,
    Int16ub,
    Int32sb,
    Int32ub,
    Int64ub,
    Prefixed,
    ValidationError,
)

from ..errors import EncodeError
from ..fields import Alpha, Letter, Text, Trailing


class Tag(IntEnum):
    """Each option's number, the layout of its value, and the value's unit."""

    field: Any
    unit: str | None

    def __new__(cls, number: int, field: Any = None, unit: str | None = None) -> "Tag":
        tag = int.__new__(cls, number)
        tag._value_ = number
        tag.field = field
        tag.unit = unit
        return tag

    SECONDARY_ORDER_REFERENCE = 1, Int64ub
    FIRM = 2, Alpha(4)
    MIN_QTY = 3, Int32ub
    CUSTOMER_TYPE = 4, Letter()
    MAX_FLOOR = 5, Int32ub
    PRICE_TYPE = 6, Letter()
    PEG_OFFSET = 7, Int32sb, "price"
    DISCRETION_PRICE = 9, Int64ub, "price"
    DISCRETION_PRICE_TYPE = 10, Letter()
    DISCRETION_PEG_OFFSET = 11, Int32sb, "price"
    POST_ONLY = 12, Letter()
    RANDOM_RESERVES = 13, Int32ub
    ROUTE = 14, Alpha(4)
    EXPIRE_TIME = 15, Int32ub
    TRADE_NOW = 16, Letter()
    HANDLE_INST = 17, Letter()
    BBO_WEIGHT = 18, Letter()
    DISPLAY_QUANTITY = 22, Int32ub
    DISPLAY_PRICE = 23, Int64ub, "price"
    GROUP_ID = 24, Int16ub
    SHARES_LOCATED = 25, Letter()
    LOCATE_BROKER = 26, Alpha(4)
    SIDE = 27, Letter()
    USER_REF_IDX = 28, Int8ub
    AIQ_STRATEGY = 29, Letter()
    AIQ_GROUP_ID = 30, Alpha(2)


TAGS = {int(tag): tag for tag in Tag}


class Option(NamedTuple):
    """One tag and value. The value stays `bytes` if the tag is unknown or its size is wrong."""

    tag: int
    value: int | str | bytes


Options = tuple[Option, ...]


def options(**values: int | str) -> Options:
    """Build an appendage by name: `options(firm="ABCD", min_qty=100)`."""
    try:
        return tuple(Option(Tag[name.upper()], value) for name, value in values.items())
    except KeyError as error:
        raise EncodeError(f"OUCH 5.0 has no option named {error.args[0].lower()}") from None


def option(appendage: Options | None, tag: int) -> Any:
    """Return the appendage's first value with that tag, or None."""
    for candidate in appendage or ():
        if candidate.tag == tag:
            return candidate.value
    return None


def _reader(field: Any) -> Callable[[bytes], Any]:
    """Return a fast function that decodes an option's value.

    Construct takes 10 µs for each value, and one message can hold 20,000.
    """
    if isinstance(field, Text):
        return field.read
    is_signed = field.fmtstr[-1].islower()  # As `struct` spells its signed formats
    return partial(int.from_bytes, signed=is_signed)


# For each known tag number: its `Tag`, the size of its value, and the function that reads the value
READERS = {number: (tag, tag.field.sizeof(), _reader(tag.field)) for number, tag in TAGS.items()}
_new_tuple = tuple.__new__  # Faster than a NamedTuple's own constructor
ELEMENT = Prefixed(Int8ub, GreedyBytes)  # The length counts the tag and the value.


def _decode_option(element: bytes) -> Option:
    """Decode one option from its tag byte and its value."""
    if not element:
        raise ValidationError("an option has length 0")
    number = element[0]
    value = element[1:]
    if number not in READERS:
        return _new_tuple(Option, (number, value))
    tag, size, read = READERS[number]
    return _new_tuple(Option, (tag, read(value) if len(value) == size else value))


class OptionList(Adapter):  # type: ignore[misc]
    """The layout of options back to back. `GreedyRange` would drop a broken last one silently."""

    def _decode(self, raw: bytes, context: Any, path: str) -> Options:
        appendage = []
        decoded: dict[bytes, Option] = {}  # A flood of options is mostly repeats.
        offset = 0
        size = len(raw)
        while offset < size:
            start = offset + 1  # After the length byte
            offset = start + raw[offset]
            if offset > size:
                raise ValidationError("an option runs past the end of the appendage")
            element = raw[start:offset]
            if element not in decoded:
                decoded[element] = _decode_option(element)
            appendage.append(decoded[element])
        return tuple(appendage)

    def _encode(self, appendage: Options, context: Any, path: str) -> bytes:
        elements = []
        for tag, value in appendage:
            encoded_tag = Int8ub.build(tag)
            encoded_value = value if isinstance(value, bytes) else Tag(tag).field.build(value)
            elements.append(ELEMENT.build(encoded_tag + encoded_value))
        return b"".join(elements)


APPENDAGE = Prefixed(Int16ub, OptionList(GreedyBytes))

Appendage = Annotated[Options, APPENDAGE]
# None when even the length field is absent, as in the 9-byte Cancel Order.
OptionalAppendage = Annotated[Options | None, Trailing(APPENDAGE)]
