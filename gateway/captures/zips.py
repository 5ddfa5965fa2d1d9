"""Reads the members of a zip archive, or says why they cannot be read."""

import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from ...engine.errors import InvalidError
from ...protocol.captures.files.unsupported import SPLIT_ZIP

# Signatures
MEMBER = b"PK\x03\x04"
END_RECORD = b"PK\x05\x06"
SPLIT_ARCHIVE = b"PK\x07\x08"
UNSPLIT_ARCHIVE = b"PK00"  # It was to be split, but fitted in one part.
WINDOWS_PROGRAM = b"MZ"  # As a self-extracting archive begins

END_RECORD_BYTES = 22
COMMENT_BYTES_MAX = 65_535
PART_NAME = re.compile(r".*\.(z\d\d+|zip\.\d\d\d+)", re.IGNORECASE)  # Such as a.z01 or a.zip.001

ARCHIVE_ERRORS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError, ValueError)
MEMBER_ERRORS = (*ARCHIVE_ERRORS, zlib.error, lzma.LZMAError)
SUPPORTED_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA
METHOD_NAMES = {
    1: "Shrink", 6: "Implode", 9: "Deflate64", 20: "zstd", 93: "zstd", 95: "xz", 98: "PPMd",
}  # fmt: skip


def begins_a_zip(head: bytes) -> bool:
    return head[:4] in (MEMBER, END_RECORD, UNSPLIT_ARCHIVE)


def is_zip(path: Path, *, is_named: bool) -> bool:
    """Return whether a file is a zip: by its start, or by its end if other bytes are in front.

    A part of a split archive counts only if the user named it, since a folder may hold anything.
    """
    with path.open("rb") as file:
        head = file.read(4)
        if begins_a_zip(head):
            return True
        if head == SPLIT_ARCHIVE or head[:2] == WINDOWS_PROGRAM or path.suffix.lower() == ".zip":
            last_part = _last_part_number(file)
            return last_part == 0 or (is_named and last_part is not None)
    return False


def is_later_part(path: Path) -> bool:
    """Return whether a file is a later part of a split zip archive.

    Such a part has no signature, so this goes by its name and by the first part beside it.
    """
    if not PART_NAME.fullmatch(path.name):
        return False
    first_suffix = ".001" if path.suffix[1].isdigit() else path.suffix[:2] + "01"
    first_part = path.with_suffix(first_suffix)
    if not first_part.is_file():
        return False
    with first_part.open("rb") as file:
        head = file.read(4)
        return head == SPLIT_ARCHIVE or (head == MEMBER and _last_part_number(file) is None)


def _last_part_number(file: IO[bytes]) -> int | None:
    """Return the number of the archive's last part, from 0, or None if there is no end record."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - END_RECORD_BYTES - COMMENT_BYTES_MAX))
    tail = file.read()
    start = tail.rfind(END_RECORD)
    if start < 0 or len(tail) < start + END_RECORD_BYTES:
        return None
    part, comment_bytes = struct.unpack_from("<4xH14xH", tail, start)
    if start + END_RECORD_BYTES + comment_bytes != len(tail):
        return None
    return 0 if part == 0xFFFF else int(part)  # Zip64 keeps it elsewhere, where `zipfile` looks.


def open_zip(name: str, source: Path | IO[bytes]) -> zipfile.ZipFile:
    """Open an archive, or raise `InvalidError` under `name` if it is split or damaged."""
    opened = source.open("rb") if isinstance(source, Path) else nullcontext(source)
    with opened as file:
        if _last_part_number(file):
            raise InvalidError(f"{name}: it is {SPLIT_ZIP}")
    try:
        return zipfile.ZipFile(source)
    except ARCHIVE_ERRORS as error:
        if PART_NAME.fullmatch(name) or "multiple disks" in str(error):
            raise InvalidError(f"{name}: it is {SPLIT_ZIP}") from None
        raise InvalidError(f"{name}: the zip archive is cut off or damaged: {error}") from None


@contextmanager
def open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[Any]:
    """Open a member for reading. Any failure to unpack it is raised as an `InvalidError`."""
    try:
        with archive.open(member) as file:
            yield file
    except MEMBER_ERRORS as error:
        why = _unsupported_reason(member) or str(error) or "its data is cut off"
        raise InvalidError(f"{name}: cannot unpack {member.filename}: {why}") from None


def _unsupported_reason(member: zipfile.ZipInfo) -> str | None:
    """Return why a member cannot be read even if it is undamaged, or None if it can."""
    if member.flag_bits & 1:
        return "it is encrypted"
    method = member.compress_type
    if method not in SUPPORTED_METHODS:
        method_name = METHOD_NAMES.get(method, f"method {method}")
        advice = "unpack it first, as with 7-Zip"
        return f"it is compressed with {method_name}, which is not supported: {advice}"
    return None
