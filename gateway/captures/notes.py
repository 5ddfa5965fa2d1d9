"""Stores a value in a recording's pcapng comments, and reads it back.

A note is the value as JSON, compressed and in base64. It is cut into pieces that fit a comment, and
each piece follows a mark that says what kind of note it is.
"""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any

PIECE_BYTES = 60_000
NOTE_BYTES_MAX = 64 << 20  # Once decompressed


def note_comments(mark: bytes, value: object) -> list[bytes]:
    """Return the comments that hold a value as one note."""
    note = base64.b64encode(zlib.compress(json.dumps(value, default=str).encode()))
    return [mark + note[start : start + PIECE_BYTES] for start in range(0, len(note), PIECE_BYTES)]


def notes_in(comments: Iterable[bytes], mark: bytes) -> list[bytes]:
    """Return each note with this mark, still encoded. Joined recordings have one each."""
    notes = [b""]
    for comment in comments:
        if comment.startswith(mark):
            piece = comment.removeprefix(mark)
            notes[-1] += piece
            if len(piece) < PIECE_BYTES:  # A short piece is the last of its note.
                notes.append(b"")
    return [note for note in notes if note]


def decode_note(note: bytes) -> Any:
    """Return the value in a note. Raise `ValueError` if it is damaged or too large."""
    try:
        return json.loads(zlib.decompressobj().decompress(base64.b64decode(note), NOTE_BYTES_MAX))
    except (zlib.error, RecursionError) as error:
        raise ValueError(error) from None
