"""What can be odd or wrong in a message, found from its layout."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ....engine.prices import HIGHEST_PRICE
from ....engine.times import LAST_INSTANT
from ....protocol.codec import encode
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Field, Message, fields, span
from ....protocol.ouch50 import Tag
from ....protocol.ouch50.appendage import APPENDAGE
from .acts import Level
from .script_builder import NAMES, OLD_NAMES, ORDER_SHARES, SIZES, ScriptBuilder

# Changing one of these makes a message about something else.
IDENTITIES = {*NAMES, *OLD_NAMES, "stock_locate", "stock", "symbol", "match_number"}
CLOSED_SETS = {"side", "order_state", "printable"}  # Other lists of codes may grow.

Variants = Iterator[tuple[str, Callable[[bytes], bytes]]]  # A label, and the change to the bytes


class Mutation(NamedTuple):
    level: Level
    variants: Callable[[ScriptBuilder, type[Message]], Variants]
    closes: bool = False  # The other side may hang up at it, so a case has only one.


def _fixed(kind: type[Message]) -> Iterator[tuple[Field, slice]]:
    for field in fields(kind):
        if field.construct is not APPENDAGE and not isinstance(field.construct, Trailing):
            yield field, span(kind, field.name)


def _put(field: Field, where: slice, value: int | bytes) -> tuple[str, Callable[[bytes], bytes]]:
    width = where.stop - where.start
    raw = (
        (value % 256**width).to_bytes(width)
        if isinstance(value, int)
        else value.ljust(width)[:width]
    )
    return field.name, lambda data: data[: where.start] + raw + data[where.stop :]


def extreme_values(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for field, where in _fixed(kind):
        if isinstance(field.construct, Text) or field.name in IDENTITIES:
            continue
        if field.name in SIZES:
            values = 1, ORDER_SHARES if s.refers_to_an_order(kind) else 999_999
        elif field.unit in ("price", "time", "seconds"):
            values = (
                1,
                {"price": HIGHEST_PRICE, "time": LAST_INSTANT, "seconds": 86_399}[field.unit],
            )
        else:
            values = 0, -1
        yield from (_put(field, where, value) for value in values)


def unknown_codes(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for field, where in _fixed(kind):
        is_code = isinstance(field.construct, Letter) or field.name == "reason"
        if is_code and field.name not in CLOSED_SETS:
            yield from (_put(field, where, bytes([c])) for c in (ord("~"), 97 + s.below(26), 32))


def impossible_numbers(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for field, where in _fixed(kind):
        if not isinstance(field.construct, Text):
            top = 256 ** (where.stop - where.start)
            yield from (
                _put(field, where, n) for n in (0, top // 2, s.below(top), 1_000_001, top - 1)
            )


def bad_text(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for field, where in _fixed(kind):
        if isinstance(field.construct, Text):
            texts = b"", b"\0" * 14, b"\xff\xfe" * 7, b"%n%s{0}'\"\n<b>", b"?" * 14
            yield from (_put(field, where, text) for text in texts)


def unknown_references(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for field, where in _fixed(kind):
        if field.name in IDENTITIES:
            is_text = isinstance(field.construct, Text)
            yield _put(field, where, b"NOSUCH" if is_text else 60_000 + s.below(5000))


def repeats(s: ScriptBuilder, kind: type[Message]) -> Variants:
    def twice(data: bytes) -> bytes:
        s.add("message", data)
        return data

    yield "again", twice


def _with_appendage(kind: type[Message], label: str, tail: bytes) -> Variants:
    last = fields(kind)[-1].construct
    if APPENDAGE in (last, getattr(last, "field", None)):
        yield label, lambda data: (data[:-2] if last is APPENDAGE else data) + tail


def _appendage(options: bytes) -> bytes:
    return len(options).to_bytes(2) + options


def unusual_options(s: ScriptBuilder, kind: type[Message]) -> Variants:
    every = b"".join(
        bytes([t.field.sizeof() + 1, t]) + b"0" * t.field.sizeof()
        for t in Tag
        if t != Tag.USER_REF_IDX
    )
    for options in (b"", b"\3\xc8ab", every):
        yield from _with_appendage(kind, "appendage", _appendage(options))


def misfit_options(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for tag in (s.pick(Tag), Tag.FIRM, Tag.USER_REF_IDX):
        for options in (
            bytes([1, tag]),
            bytes([10, tag]) + b"\xff" * 9,
            bytes([2, tag, 255]) * 300,
        ):
            yield from _with_appendage(kind, "appendage", _appendage(options))


def broken_options(s: ScriptBuilder, kind: type[Message]) -> Variants:
    for tail in (_appendage(b"\0"), _appendage(b"\x09\2AB"), b"\xff\xff", b"\0\0\2\4N"):
        yield from _with_appendage(kind, "appendage", tail)


def cut_short(s: ScriptBuilder, kind: type[Message]) -> Variants:
    yield "length", lambda data: data[: max(1, s.below(len(data) - 1))]


def one_byte_short(s: ScriptBuilder, kind: type[Message]) -> Variants:
    yield "length", lambda data: data[:-1]


def too_long(s: ScriptBuilder, kind: type[Message]) -> Variants:
    yield "length", lambda data: data + b"\xff" * s.pick([3, 7, 1000])


def flipped_bits(s: ScriptBuilder, kind: type[Message]) -> Variants:
    def flip(data: bytes) -> bytes:
        return (int.from_bytes(data) ^ 1 << s.below(8 * len(data))).to_bytes(len(data))

    yield from [("a bit", flip)] * 4


def after_each_other_type(s: ScriptBuilder, kind: type[Message]) -> Variants:
    """Every ordered pair of types, whether or not it makes sense."""

    def follow(other: type[Message], data: bytes) -> bytes:
        s.add("message", data)
        return encode(s.make(other))

    for other in s.kinds.values():
        yield "", partial(follow, other)


MUTATIONS: dict[str, Mutation] = {
    "extreme value": Mutation("legal", extreme_values),
    "unknown code": Mutation("legal", unknown_codes),
    "unusual options": Mutation("legal", unusual_options),
    "impossible number": Mutation("content", impossible_numbers),
    "bad text": Mutation("content", bad_text),
    "unknown reference": Mutation("content", unknown_references),
    "repeated": Mutation("content", repeats),
    "any order": Mutation("content", after_each_other_type),
    "misfit option": Mutation("content", misfit_options),
    "flipped": Mutation("content", flipped_bits),
    "broken appendage": Mutation("content", broken_options, closes=True),
    "cut short": Mutation("content", cut_short, closes=True),
    "one byte short": Mutation("content", one_byte_short, closes=True),
    "too long": Mutation("content", too_long, closes=True),
}


def apply(s: ScriptBuilder, name: str, kind: type[Message], only: int | None = None) -> None:
    """Every variant, each on a fresh order, or the one of that index."""
    mutation: Any = MUTATIONS[name]
    variants = list(mutation.variants(s, kind))
    for label, change in variants if only is None else [variants[only % len(variants)]]:
        s.add(
            "message",
            change(encode(s.prepare(kind))),
            mutation.level,
            f"{name}: {label}" if label else "",
        )
