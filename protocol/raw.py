"""Codecs that are one `struct` call, derived from the layouts, for the busiest messages.

Text stays as padded bytes, a variable last field stays encoded, and errors are not explained.
"""

import struct
from collections.abc import Callable
from functools import cache, partial

from .compiler import field_formats, fixed_format
from .message import Message, letter


def unpacker(kind: type[Message]) -> struct.Struct:
    """Return a `Struct` that skips a message's type letter and unpacks its fixed fields."""
    return struct.Struct(">x" + fixed_format(kind))


def picker(kind: type[Message], *names: str) -> Callable[[bytes], tuple[int, ...]]:
    """Return a function that unpacks only the named fields of a message, in wire order.

    A letter comes as its character code, and a 48-bit number as its high 16 and low 32 bits.
    """
    formats = []
    for name, form in zip(kind.__struct_fields__, field_formats(kind), strict=True):
        skip = f"{struct.calcsize('>' + form)}x"
        formats.append(form if name in names else skip)
    return struct.Struct(">x" + "".join(formats)).unpack


@cache
def sequenced_packer(kind: type[Message], tail_bytes: int) -> Callable[..., bytes]:
    """Return a function that packs a message's fields as a SoupBinTCP Sequenced Data packet.

    It takes the fixed fields, then the last field already encoded, which is `tail_bytes` long.
    """
    packet = struct.Struct(f">H2s{fixed_format(kind)}{tail_bytes}s")
    return partial(packet.pack, packet.size - 2, b"S" + letter(kind).encode())
