"""Derives, from the Construct layouts, where the compiled scanner finds each field of ITCH."""

from ... import itch
from ...message import Message, layout

# By a field's name in ITCH: its name in `scanner.h`, and the number of bytes that C reads there
SCANNED_FIELDS = {
    "stock_locate": ("locate", 2),
    "timestamp": ("timestamp", 6),
    "stock": ("symbol", 8),
    "order_reference": ("reference", 8),
    "original_order_reference": ("reference", 8),
    "new_order_reference": ("new_reference", 8),
    "side": ("side", 1),
    "shares": ("shares", 4),
    "price": ("price", 4),
}


def scanner_layouts() -> dict[int, dict[str, int]]:
    """Return the arguments of the compiled scanner's `set_layout`, by each type's letter."""
    return {ord(letter): _length_and_offsets(kind) for letter, kind in itch.MESSAGES.items()}


def _length_and_offsets(kind: type[Message]) -> dict[str, int]:
    """Return a message's length, and the offset of each field that the scanner can read.

    A field of another width is left out, as Cross Trade's eight-byte `shares` is.
    """
    offsets = {}
    offset = 0
    for field in layout(kind).subcons:
        width = field.sizeof()
        if field.name in SCANNED_FIELDS:
            name, scanned_width = SCANNED_FIELDS[field.name]
            if width == scanned_width:
                offsets[name] = offset
        offset += width
    return {"length": offset, **offsets}
