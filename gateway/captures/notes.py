"""What a recording says of itself, as compressed JSON in pieces that fit a pcapng comment."""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any

PIECE_BYTES = 60_000
NOTE_BYTES_MAX = 64 << 20


def pieces_of(mark: bytes, value: object) -> list[bytes]:
    text = base64.b64encode(zlib.compress(json.dumps(value, default=str).encode()))
    return [mark + text[start : start + PIECE_BYTES] for start in range(0, len(text), PIECE_BYTES)]


def notes_in(comments: Iterable[bytes], mark: bytes) -> list[bytes]:
    """Still packed. Several recordings may have been joined."""
    texts = [b""]
    for piece in (each.removeprefix(mark) for each in comments if each.startswith(mark)):
        texts[-1] += piece
        texts += [b""] * (len(piece) < PIECE_BYTES)
    return list(filter(None, texts))


def unpacked(note: bytes) -> Any:
    """`ValueError` if it is damaged or too large."""
    try:
        return json.loads(zlib.decompressobj().decompress(base64.b64decode(note), NOTE_BYTES_MAX))
    except (zlib.error, RecursionError) as error:
        raise ValueError(error) from None
