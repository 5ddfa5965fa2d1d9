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
        tag._value_, tag.field, tag.unit = number, field, unit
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
    """The value stays `bytes` when the tag is unknown or the size is wrong for it."""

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
    """The first value with that tag, or None."""
    return next((each.value for each in appendage or () if each.tag == tag), None)


def _reader(field: Any) -> Callable[[bytes], Any]:
    """Construct takes 10 µs for each, and one message can hold 20,000."""
    if isinstance(field, Text):
        return field.read
    return partial(int.from_bytes, signed=field.fmtstr[-1].islower())


READERS = {number: (tag, tag.field.sizeof(), _reader(tag.field)) for number, tag in TAGS.items()}
_new = tuple.__new__
ELEMENT = Prefixed(Int8ub, GreedyBytes)  # The length counts the tag and the value.


def _option(element: bytes) -> Option:
    if not element:
        raise ValidationError("an option has length 0")
    number, value = element[0], element[1:]
    tag, size, read = READERS.get(number) or (number, -1, bytes)
    return _new(Option, (tag, read(value) if len(value) == size else value))


class Elements(Adapter):  # type: ignore[misc]
    """Options back to back. `GreedyRange` would drop a broken last one in silence."""

    def _decode(self, raw: bytes, context: Any, path: str) -> Options:
        found, known, offset, size = [], dict[bytes, Option](), 0, len(raw)
        while offset < size:
            element = raw[offset + 1 : (offset := offset + 1 + raw[offset])]
            if offset > size:
                raise ValidationError("an option runs past the end of the appendage")
            found.append(known.get(element) or known.setdefault(element, _option(element)))
        return tuple(found)

    def _encode(self, appendage: Options, context: Any, path: str) -> bytes:
        return b"".join(
            ELEMENT.build(
                Int8ub.build(tag)
                + (value if isinstance(value, bytes) else Tag(tag).field.build(value))
            )
            for tag, value in appendage
        )


APPENDAGE = Prefixed(Int16ub, Elements(GreedyBytes))

Appendage = Annotated[Options, APPENDAGE]
# None when even the length field is absent, as in the 9-byte Cancel Order.
OptionalAppendage = Annotated[Options | None, Trailing(APPENDAGE)]
