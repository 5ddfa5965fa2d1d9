"""Codecs that are one `struct` call, for the busiest messages. They too come from the layouts.

Text stays as padded bytes, the variable last field stays encoded, and a misfit is not explained.
"""

import struct
from collections.abc import Callable
from functools import cache, partial

from .compiler import field_formats, fixed_format
from .message import Message, letter


def unpacker(kind: type[Message]) -> struct.Struct:
    """For the fixed fields of a message that still has its type letter."""
    return struct.Struct(">x" + fixed_format(kind))


def picker(kind: type[Message], *names: str) -> Callable[[bytes], tuple[int, ...]]:
    """Reads only those fields, in wire order. A letter is its code; 48 bits come as 16 and 32."""
    forms = zip(kind.__struct_fields__, field_formats(kind), strict=True)
    kept = [form if name in names else f"{struct.calcsize('>' + form)}x" for name, form in forms]
    return struct.Struct(">x" + "".join(kept)).unpack


@cache
def sequenced_packer(kind: type[Message], tail_bytes: int) -> Callable[..., bytes]:
    """From the fixed fields and a last field of that size, to a Sequenced Data packet."""
    packet = struct.Struct(f">H2s{fixed_format(kind)}{tail_bytes}s")
    return partial(packet.pack, packet.size - 2, b"S" + letter(kind).encode())
