"""Derives a fast `struct` codec from a Construct layout.

The fixed fields become one `struct` call. A variable last field, such as an appendage, is left to
Construct behind a cache, since a client sends the same few again and again. When the fast code
fails, Construct goes over the message field by field to say what is wrong.
"""

import re
import struct
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, ParamSpec, cast

import msgspec
from construct import ConstructError, FormatField, GreedyBytes, Prefixed, SizeofError, StreamError

from .errors import DecodeError, EncodeError
from .fields import Alpha, Int48ub, Letter, Text, parse_whole
from .message import Message, fields, layout, letter

P = ParamSpec("P")

CACHED_WIDTH_MAX = 8  # Symbols and firms repeat; order tokens do not.
CACHE_ENTRIES_MAX = 1 << 15
TAILS_CACHED_MAX = 1024
CACHED_TAIL_BYTES_MAX = 256  # One of every option fits. Longer tails could pin gigabytes.
PACKET_BYTES_MAX = 0xFFFF
MISFITS = (struct.error, ConstructError, TypeError, ValueError, AttributeError, OverflowError)
LETTERS = tuple(map(chr, range(256)))


class Memo(dict[Any, Any]):
    """A bounded cache whose hits cost one subscript."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __missing__(self, key: Any) -> Any:
        if len(self) >= CACHE_ENTRIES_MAX:
            self.clear()
        value = self[key] = self.compute(key)
        return value


class TailMemo(Memo):
    """Keeps only the tails that are short on the wire."""

    def __missing__(self, key: Any) -> Any:
        value = self.compute(key)
        if len(value if isinstance(value, bytes) else key) <= CACHED_TAIL_BYTES_MAX:
            if len(self) >= TAILS_CACHED_MAX:
                self.clear()
            self[key] = value
        return value


class Plan(NamedTuple):
    """How one field crosses `struct`, as fragments of source code."""

    format: str
    unpacked: str
    decoded: str
    packed: str


@cache
def _memos(field: Text) -> tuple[Memo, Memo]:
    return Memo(field.read), Memo(field.write)


def _plan(name: str, field: Any, scope: dict[str, Any]) -> Plan:
    if isinstance(field, FormatField):
        return Plan(field.fmtstr.removeprefix(">"), name, name, name)
    if field is Int48ub:
        return Plan(
            "HI", f"_high, {name}", f"_high << 32 | {name}", f"{name} >> 32, {name} & 0xFFFFFFFF"
        )
    if isinstance(field, Letter):
        return Plan("B", name, f"_LETTERS[{name}]", f"ord({name})")
    assert isinstance(field, Text), f"no fast form for {name}"
    read, write, form = f"_read_{name}", f"_write_{name}", f"{field.width}s"
    if field.width <= CACHED_WIDTH_MAX:
        scope[read], scope[write] = _memos(field)
        return Plan(form, name, f"{read}[{name}]", f"{write}[{name}]")
    scope[read], scope[write] = field.read, field.write
    if isinstance(field, Alpha):
        fitted = f"{name}.encode('latin-1').ljust({field.width})"
        packed = f"{fitted} if len({name}) <= {field.width} else {write}({name})"
        return Plan(form, name, f"{name}.decode('latin-1').rstrip(' ')", packed)
    return Plan(form, name, f"{read}({name})", f"{write}({name})")


def _is_fixed(field: Any) -> bool:
    try:
        field.sizeof()
    except SizeofError:
        return False
    return True


@cache
def _tail_codec(field: Any) -> tuple[Callable[[bytes], Any], Callable[[Any], bytes]]:
    if field is GreedyBytes:
        return bytes, lambda payload: b"" + payload
    return TailMemo(partial(parse_whole, field)).__getitem__, TailMemo(field.build).__getitem__


def _prepare(kind: type[Message]) -> tuple[list[Plan], str | None, dict[str, Any]]:
    """Plans for the fixed fields, the variable field's name, and the names that the code uses."""
    scope: dict[str, Any] = {"_kind": kind, "_LETTERS": LETTERS, "_MISFITS": MISFITS}
    fixed, tail = list(layout(kind).subcons[1:]), None
    if fixed and not _is_fixed(fixed[-1]):
        last = fixed.pop()
        tail = last.name
        scope["_read_tail"], scope["_write_tail"] = _tail_codec(last.subcon)
    return [_plan(field.name, field.subcon, scope) for field in fixed], tail, scope


def field_formats(kind: type[Message]) -> list[str]:
    """`struct`'s format for each fixed field that follows the type letter."""
    return [plan.format for plan in _prepare(kind)[0]]


def fixed_format(kind: type[Message]) -> str:
    return "".join(field_formats(kind))


def encoded_tail(kind: type[Message], value: Any) -> bytes:
    """The variable last field alone."""
    return cast(bytes, _prepare(kind)[2]["_write_tail"](value))


def _define(kind: type[Message], source: str, scope: dict[str, Any]) -> Any:
    exec(compile(source, f"<codec of {kind.__name__}>", "exec"), scope)
    return scope["codec"]


def _join_words(plans: list[Plan]) -> None:
    """Two bytes and then six, as in ITCH's header, are read faster as one word of eight."""
    for index, (short, long) in enumerate(pairwise(plans)):
        if (short.format, long.format) == ("H", "HI"):
            word = short.unpacked
            plans[index] = Plan("Q", word, f"{word} >> 48", "")
            plans[index + 1] = Plan("", "", f"{word} & {2**48 - 1}", "")


@cache
def decoder(kind: type[Message]) -> Callable[[bytes], Message]:
    """A function from the bytes of one message, type letter included, to the message."""
    plans, tail, scope = _prepare(kind)
    _join_words(plans)
    fixed = struct.Struct(">x" + "".join(plan.format for plan in plans))
    scope |= {"_unpack": fixed.unpack_from if tail else fixed.unpack, "_explain": _bad_bytes}
    values = [plan.decoded for plan in plans] + [f"_read_tail(_data[{fixed.size}:])"] * bool(tail)
    source = f"""
def codec(_data):
    try:
        [{", ".join(plan.unpacked for plan in plans if plan.unpacked)}] = _unpack(_data)
        return _kind({", ".join(values)})
    except _MISFITS:
        raise _explain(_kind, _data, {fixed.size}, {tail!r}) from None
"""
    return cast(Callable[[bytes], Message], _define(kind, source, scope))


def packer(kind: Callable[P, Message], packet_type: str = "") -> Callable[P, bytes]:
    """A function from a message's fields straight to its bytes, with no object in between.

    With `packet_type`, the bytes come inside a SoupBinTCP packet of that type.
    """
    return cast("Callable[P, bytes]", _packer(kind, packet_type))


@cache
def _packer(kind: type[Message], packet_type: str) -> Any:
    plans, tail, scope = _prepare(kind)
    form = "B" + "".join(plan.format for plan in plans)
    values = [str(ord(letter(kind))), *(plan.packed for plan in plans)]
    if packet_type:
        length = str(struct.calcsize(">B" + form)) + " + len(_tail)" * bool(tail)
        form, values = "HB" + form, [length, str(ord(packet_type)), *values]
    scope |= {"_pack": struct.Struct(">" + form).pack, "_explain": _bad_values}
    parameters = [
        field.name if field.required else f"{field.name}={field.default!r}"
        for field in msgspec.structs.fields(kind)
    ]
    source = f"""
def codec({", ".join(parameters)}):
    try:
        {f"_tail = _write_tail({tail})" if tail else ""}
        return _pack({", ".join(values)}){" + _tail" if tail else ""}
    except _MISFITS:
        raise _explain(_kind, [{", ".join(kind.__struct_fields__)}]) from None
"""
    return _define(kind, source, scope)


def _cause(error: Exception) -> str:
    if isinstance(error, StreamError):
        return "it ends before its stated length"
    return re.sub(r"^Error in path.*\n", "", str(error))


def _bad_bytes(kind: type[Message], data: bytes, size: int, tail: str | None) -> DecodeError:
    title = f"{kind.__name__} ({letter(kind)})"
    if tail and isinstance(fields(kind)[-1].construct, Prefixed):
        size += fields(kind)[-1].construct.lengthfield.sizeof()
    if len(data) < size or (len(data) > size and not tail):
        expected = f"at least {size}" if tail else size
        return DecodeError(f"{title} is {len(data)} bytes long; it must be {expected}")
    offset = 1
    for name, field, _ in fields(kind):
        end = len(data) if name == tail else offset + field.sizeof()
        try:
            parse_whole(field, data[offset:end])
        except MISFITS as error:
            return DecodeError(f"{title} of {len(data)} bytes has a bad {name}: {_cause(error)}")
        offset = end
    return DecodeError(f"{title} must be given as bytes, not {type(data).__name__}")


def _bad_values(kind: type[Message], values: list[Any]) -> EncodeError:
    for (name, field, _), value in zip(fields(kind), values, strict=True):
        try:
            hash(value)
            field.build(value)
        except MISFITS as error:
            cause = _cause(error)
            if isinstance(field, FormatField) or field is Int48ub:
                cause = f"the field holds whole numbers from 0 to {256 ** field.sizeof() - 1}"
            return EncodeError(f"{kind.__name__}.{name} cannot be {value!r}: {cause}")
    return EncodeError(f"{kind.__name__} does not fit a packet of {PACKET_BYTES_MAX} bytes")
