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
CODEC_ERRORS = (struct.error, ConstructError, TypeError, ValueError, AttributeError, OverflowError)
LETTERS = tuple(map(chr, range(256)))


class Memo(dict[Any, Any]):
    """A bounded cache of `compute(key)`, read as `memo[key]` so that a hit costs no call."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __missing__(self, key: Any) -> Any:
        if len(self) >= CACHE_ENTRIES_MAX:
            self.clear()
        value = self[key] = self.compute(key)
        return value


class TailMemo(Memo):
    """A cache for variable last fields, which keeps only those that are short on the wire."""

    def __missing__(self, key: Any) -> Any:
        value = self.compute(key)
        on_wire = value if isinstance(value, bytes) else key  # It serves both directions.
        if len(on_wire) <= CACHED_TAIL_BYTES_MAX:
            if len(self) >= TAILS_CACHED_MAX:
                self.clear()
            self[key] = value
        return value


class FieldCode(NamedTuple):
    """The fragments of source code that decode and encode one fixed field."""

    format: str  # For `struct`
    unpacked: str  # The variables that `unpack` fills
    decoded: str  # The expression that makes the field's value from those variables
    packed: str  # The expressions that make the arguments for `pack` from the field's value


@cache
def _text_memos(field: Text) -> tuple[Memo, Memo]:
    """Return the caches for reading and for writing a text field."""
    return Memo(field.read), Memo(field.write)


def _field_code(name: str, field: Any, scope: dict[str, Any]) -> FieldCode:
    """Return the code for one fixed field, and add to `scope` the helpers that it names."""
    if isinstance(field, FormatField):
        return FieldCode(field.fmtstr.removeprefix(">"), name, name, name)
    if field is Int48ub:
        return FieldCode(
            "HI", f"_high, {name}", f"_high << 32 | {name}", f"{name} >> 32, {name} & 0xFFFFFFFF"
        )
    if isinstance(field, Letter):
        return FieldCode("B", name, f"_LETTERS[{name}]", f"ord({name})")
    assert isinstance(field, Text), f"no fast form for {name}"
    read = f"_read_{name}"
    write = f"_write_{name}"
    form = f"{field.width}s"
    if field.width <= CACHED_WIDTH_MAX:
        scope[read], scope[write] = _text_memos(field)
        return FieldCode(form, name, f"{read}[{name}]", f"{write}[{name}]")
    scope[read] = field.read
    scope[write] = field.write
    if isinstance(field, Alpha):
        fitted = f"{name}.encode('latin-1').ljust({field.width})"
        packed = f"{fitted} if len({name}) <= {field.width} else {write}({name})"
        return FieldCode(form, name, f"{name}.decode('latin-1').rstrip(' ')", packed)
    return FieldCode(form, name, f"{read}({name})", f"{write}({name})")


def _is_fixed(field: Any) -> bool:
    try:
        field.sizeof()
    except SizeofError:
        return False
    return True


@cache
def _tail_codec(field: Any) -> tuple[Callable[[bytes], Any], Callable[[Any], bytes]]:
    """Return the functions that decode and encode a variable last field."""
    if field is GreedyBytes:
        return bytes, lambda payload: b"" + payload  # Unlike bytes(7), this refuses a number.
    return TailMemo(partial(parse_whole, field)).__getitem__, TailMemo(field.build).__getitem__


def _prepare(kind: type[Message]) -> tuple[list[FieldCode], str | None, dict[str, Any]]:
    """Return a message's code for each fixed field, its variable field's name, and a scope.

    The name is None if every field is fixed. The scope holds the globals that the code uses.
    """
    scope: dict[str, Any] = {"_kind": kind, "_LETTERS": LETTERS, "_CODEC_ERRORS": CODEC_ERRORS}
    fixed = list(layout(kind).subcons[1:])
    tail = None
    if fixed and not _is_fixed(fixed[-1]):
        last = fixed.pop()
        tail = last.name
        scope["_read_tail"], scope["_write_tail"] = _tail_codec(last.subcon)
    return [_field_code(field.name, field.subcon, scope) for field in fixed], tail, scope


def field_formats(kind: type[Message]) -> list[str]:
    """Return `struct`'s format for each fixed field that follows the type letter."""
    codes, _, _ = _prepare(kind)
    return [code.format for code in codes]


def fixed_format(kind: type[Message]) -> str:
    """Return one `struct` format for all the fixed fields, with no byte order."""
    return "".join(field_formats(kind))


def encoded_tail(kind: type[Message], value: Any) -> bytes:
    """Encode a value of the message's variable last field, such as an appendage, by itself."""
    _, _, scope = _prepare(kind)
    return cast(bytes, scope["_write_tail"](value))


def _compile(kind: type[Message], source: str, scope: dict[str, Any]) -> Any:
    """Run source that defines a function `codec`, and return that function."""
    exec(compile(source, f"<codec of {kind.__name__}>", "exec"), scope)
    return scope["codec"]


def _merge_into_64_bit_reads(codes: list[FieldCode]) -> None:
    """Change `codes` so that a 16-bit field and a 48-bit one after it are read as one number.

    Every ITCH message has such a pair, and one read and two shifts are faster than three reads.
    """
    for index, (short, long) in enumerate(pairwise(codes)):
        if (short.format, long.format) == ("H", "HI"):
            word = short.unpacked
            codes[index] = FieldCode("Q", word, f"{word} >> 48", "")
            codes[index + 1] = FieldCode("", "", f"{word} & {2**48 - 1}", "")


@cache
def decoder(kind: type[Message]) -> Callable[[bytes], Message]:
    """Return a function from the bytes of one message, type letter included, to the message."""
    codes, tail, scope = _prepare(kind)
    _merge_into_64_bit_reads(codes)
    fixed = struct.Struct(">x" + "".join(code.format for code in codes))
    scope |= {"_unpack": fixed.unpack_from if tail else fixed.unpack, "_explain": _decode_error}
    values = [code.decoded for code in codes]
    if tail:
        values.append(f"_read_tail(_data[{fixed.size}:])")
    source = f"""
def codec(_data):
    try:
        [{", ".join(code.unpacked for code in codes if code.unpacked)}] = _unpack(_data)
        return _kind({", ".join(values)})
    except _CODEC_ERRORS:
        raise _explain(_kind, _data, {fixed.size}, {tail!r}) from None
"""
    return cast(Callable[[bytes], Message], _compile(kind, source, scope))


def packer(kind: Callable[P, Message], packet_type: str = "") -> Callable[P, bytes]:
    """Return a function from a message's fields straight to its bytes, with no message object.

    With `packet_type`, the bytes come inside a SoupBinTCP packet of that type.
    """
    return cast("Callable[P, bytes]", _packer(kind, packet_type))


@cache
def _packer(kind: type[Message], packet_type: str) -> Any:
    """Generate the function that `packer` returns. `@cache` on `packer` would lose its types."""
    codes, tail, scope = _prepare(kind)
    form = "B" + "".join(code.format for code in codes)
    values = [str(ord(letter(kind))), *(code.packed for code in codes)]
    if packet_type:
        length = str(struct.calcsize(">B" + form))
        if tail:
            length += " + len(_tail)"
        form = "HB" + form
        values = [length, str(ord(packet_type)), *values]
    scope |= {"_pack": struct.Struct(">" + form).pack, "_explain": _encode_error}
    parameters = [
        field.name if field.required else f"{field.name}={field.default!r}"
        for field in msgspec.structs.fields(kind)
    ]
    source = f"""
def codec({", ".join(parameters)}):
    try:
        {f"_tail = _write_tail({tail})" if tail else ""}
        return _pack({", ".join(values)}){" + _tail" if tail else ""}
    except _CODEC_ERRORS:
        raise _explain(_kind, [{", ".join(kind.__struct_fields__)}]) from None
"""
    return _compile(kind, source, scope)


def _cause(error: Exception) -> str:
    """Return a Construct error's text in a form for users."""
    if isinstance(error, StreamError):
        return "it ends before its stated length"
    return re.sub(r"^Error in path.*\n", "", str(error))


def _decode_error(kind: type[Message], data: bytes, size: int, tail: str | None) -> DecodeError:
    """Return an error that says why `data` did not decode.

    `size` is the length of the type letter and fixed fields, and `tail` names the variable field.
    """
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
        except CODEC_ERRORS as error:
            return DecodeError(f"{title} of {len(data)} bytes has a bad {name}: {_cause(error)}")
        offset = end
    return DecodeError(f"{title} must be given as bytes, not {type(data).__name__}")


def _encode_error(kind: type[Message], values: list[Any]) -> EncodeError:
    """Return an error that names the first of `values` that does not fit its field."""
    for (name, field, _), value in zip(fields(kind), values, strict=True):
        try:
            hash(value)  # The caches need this, so a list is refused too.
            field.build(value)
        except CODEC_ERRORS as error:
            cause = _cause(error)
            if isinstance(field, FormatField) or field is Int48ub:
                cause = f"the field holds whole numbers from 0 to {256 ** field.sizeof() - 1}"
            return EncodeError(f"{kind.__name__}.{name} cannot be {value!r}: {cause}")
    return EncodeError(f"{kind.__name__} does not fit a packet of {PACKET_BYTES_MAX} bytes")
