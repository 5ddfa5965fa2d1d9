"""The ways in which one message can be odd or wrong, worked out from its layout.

Each mutation is a function that yields its variants for one class of message.
"""

from collections.abc import Callable, Iterator
from functools import partial
from string import ascii_lowercase
from typing import NamedTuple

from ....engine.prices import HIGHEST_PRICE
from ....engine.times import LAST_INSTANT
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Field, Message, fields, letter, span
from ....protocol.ouch50 import Tag
from ....protocol.ouch50.appendage import APPENDAGE
from .acts import Level
from .script_builder import (
    ORDER_ID_FIELDS,
    ORDER_SHARES,
    REPLACED_ID_FIELDS,
    SIZE_FIELDS,
    ScriptBuilder,
)

# Changing one of these makes a message about another order, stock or trade.
IDENTIFYING_FIELDS = {
    *ORDER_ID_FIELDS, *REPLACED_ID_FIELDS, "stock_locate", "stock", "symbol", "match_number",
}  # fmt: skip
# An unknown code is not legal in these fields. Any other field's list of codes may grow.
FIELDS_WITH_FIXED_CODES = {"side", "order_state", "printable"}
HIGHEST_BY_UNIT = {"price": HIGHEST_PRICE, "time": LAST_INSTANT, "seconds": 86_399}
SHARES_MAX = 999_999
BAD_TEXTS = b"", b"\0" * 14, b"\xff\xfe" * 7, b"%n%s{0}'\"\n<b>", b"?" * 14


class Variant(NamedTuple):
    """One change to an encoded message."""

    part: str  # The name of the field that it changes, or some other word for the act's label
    change: Callable[[bytes], bytes]


class Mutation(NamedTuple):
    """One kind of change to a message, such as putting bad text in a field."""

    level: Level
    variants: Callable[[ScriptBuilder, type[Message]], Iterator[Variant]]
    may_cause_hang_up: bool = False  # If so, each variant gets a case of its own.


def _fixed_width_fields(kind: type[Message]) -> Iterator[tuple[Field, slice]]:
    """Yield each field that is always present, and its place in the encoded message."""
    for field in fields(kind):
        if field.construct is not APPENDAGE and not isinstance(field.construct, Trailing):
            yield field, span(kind, field.name)


def _overwrite(field: Field, place: slice, value: int | bytes) -> Variant:
    """Return the variant that puts `value` in the field, wrapped, padded or cut to fit."""
    width = place.stop - place.start
    if isinstance(value, int):
        encoded = (value % 256**width).to_bytes(width)
    else:
        encoded = value.ljust(width)[:width]
    return Variant(field.name, lambda data: data[: place.start] + encoded + data[place.stop :])


def extreme_values(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give each number its lowest and its highest legal value."""
    for field, place in _fixed_width_fields(kind):
        if isinstance(field.construct, Text) or field.name in IDENTIFYING_FIELDS:
            continue
        if field.name in SIZE_FIELDS:
            most_shares = ORDER_SHARES if builder.refers_to_an_order(kind) else SHARES_MAX
            extremes = (1, most_shares)
        elif field.unit in HIGHEST_BY_UNIT:
            extremes = (1, HIGHEST_BY_UNIT[field.unit])
        else:
            extremes = (0, -1)  # -1 wraps round to the highest value that fits.
        for value in extremes:
            yield _overwrite(field, place, value)


def unknown_codes(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give each code field values that a later revision might define."""
    for field, place in _fixed_width_fields(kind):
        is_code = isinstance(field.construct, Letter) or field.name == "reason"
        if is_code and field.name not in FIELDS_WITH_FIXED_CODES:
            for code in ("~", builder.pick(ascii_lowercase), " "):
                yield _overwrite(field, place, code.encode())


def impossible_numbers(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give each number 0, its sign bit, a random value, too many shares, and all ones."""
    for field, place in _fixed_width_fields(kind):
        if not isinstance(field.construct, Text):
            limit = 256 ** (place.stop - place.start)
            for value in (0, limit // 2, builder.random_below(limit), 1_000_001, limit - 1):
                yield _overwrite(field, place, value)


def bad_text(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Fill each text field with blanks, NULs, bytes beyond ASCII, and format characters."""
    for field, place in _fixed_width_fields(kind):
        if isinstance(field.construct, Text):
            for text in BAD_TEXTS:
                yield _overwrite(field, place, text)


def unknown_references(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Name an order, a stock or a trade that does not exist."""
    for field, place in _fixed_width_fields(kind):
        if field.name not in IDENTIFYING_FIELDS:
            continue
        if isinstance(field.construct, Text):
            yield _overwrite(field, place, b"NOSUCH")
        else:
            yield _overwrite(field, place, 60_000 + builder.random_below(5000))


def repeats(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Send the same message twice."""

    def add_first_copy(data: bytes) -> bytes:
        builder.add_act("message", data)
        return data

    yield Variant("again", add_first_copy)


def _replace_appendage(kind: type[Message], appendage: bytes) -> Iterator[Variant]:
    """Yield the variant that ends the message with these bytes, if it can have an appendage."""
    last_field = fields(kind)[-1].construct
    if last_field is APPENDAGE:  # The plain message ends with a length of 0, in two bytes.
        yield Variant("appendage", lambda data: data[:-2] + appendage)
    elif isinstance(last_field, Trailing) and last_field.field is APPENDAGE:
        yield Variant("appendage", lambda data: data + appendage)


def _with_length(options: bytes) -> bytes:
    """Return an OUCH 5.0 appendage that holds these encoded options."""
    return len(options).to_bytes(2) + options


def unusual_options(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give the message an empty appendage, an unknown option, and nearly every option at once."""
    unknown_option = b"\3\xc8ab"
    known_options = b""
    for tag in Tag:
        if tag != Tag.USER_REF_IDX:
            size = tag.field.sizeof()
            known_options += bytes([size + 1, tag]) + b"0" * size
    for options in (b"", unknown_option, known_options):
        yield from _replace_appendage(kind, _with_length(options))


def misfit_options(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give the message a known option with no value, with too long a value, and 300 times over."""
    for tag in (builder.pick(list(Tag)), Tag.FIRM, Tag.USER_REF_IDX):
        no_value = bytes([1, tag])
        long_value = bytes([10, tag]) + b"\xff" * 9
        repeated = bytes([2, tag, 255]) * 300
        for options in (no_value, long_value, repeated):
            yield from _replace_appendage(kind, _with_length(options))


def broken_appendages(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Give the message appendages whose lengths do not add up."""
    appendages = (
        _with_length(b"\0"),  # An option of length 0
        _with_length(b"\x09\2AB"),  # An option that runs past the appendage
        b"\xff\xff",  # An appendage that runs past the message
        b"\0\0\2\4N",  # An option after the end of the appendage
    )
    for appendage in appendages:
        yield from _replace_appendage(kind, appendage)


def cut_short(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Cut the message at a random place after its type."""
    yield Variant("length", lambda data: data[: max(1, builder.random_below(len(data) - 1))])


def one_byte_short(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Drop the message's last byte."""
    yield Variant("length", lambda data: data[:-1])


def too_long(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Add bytes to the end of the message."""
    yield Variant("length", lambda data: data + b"\xff" * builder.pick([3, 7, 1000]))


def flipped_bits(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Flip one random bit, in each of four messages."""

    def flip(data: bytes) -> bytes:
        mask = 1 << builder.random_below(8 * len(data))
        return (int.from_bytes(data) ^ mask).to_bytes(len(data))

    for _ in range(4):
        yield Variant("a bit", flip)


def followed_by_each_type(builder: ScriptBuilder, kind: type[Message]) -> Iterator[Variant]:
    """Follow the message with one of each type, whether or not the pair makes sense."""

    def follow_with(next_kind: type[Message], data: bytes) -> bytes:
        builder.add_act("message", data)
        return builder.protocol.encode(builder.make(next_kind))

    for next_kind in builder.classes.values():
        yield Variant("", partial(follow_with, next_kind))


MUTATIONS: dict[str, Mutation] = {
    "extreme value": Mutation("legal", extreme_values),
    "unknown code": Mutation("legal", unknown_codes),
    "unusual options": Mutation("legal", unusual_options),
    "impossible number": Mutation("content", impossible_numbers),
    "bad text": Mutation("content", bad_text),
    "unknown reference": Mutation("content", unknown_references),
    "repeated": Mutation("content", repeats),
    "any order": Mutation("content", followed_by_each_type),
    "misfit option": Mutation("content", misfit_options),
    "flipped": Mutation("content", flipped_bits),
    "broken appendage": Mutation("content", broken_appendages, may_cause_hang_up=True),
    "cut short": Mutation("content", cut_short, may_cause_hang_up=True),
    "one byte short": Mutation("content", one_byte_short, may_cause_hang_up=True),
    "too long": Mutation("content", too_long, may_cause_hang_up=True),
}


def add_mutated_messages(
    builder: ScriptBuilder, name: str, kind: type[Message], variant_index: int | None = None
) -> None:
    """Add a message for each variant of the named mutation, or only for the one at that index.

    Each message is about a fresh order, so that one variant cannot spoil the next.
    """
    mutation = MUTATIONS[name]
    variants = list(mutation.variants(builder, kind))
    if variant_index is not None:
        variants = [variants[variant_index]]
    for variant in variants:
        builder.add_prerequisites(kind)
        data = variant.change(builder.protocol.encode(builder.make(kind)))
        label = f"{name}: {variant.part}" if variant.part else ""
        builder.add_act("message", data, mutation.level, label)
        if variant.part in kind.__struct_fields__:
            builder.mutated_fields.add((letter(kind), variant.part))
