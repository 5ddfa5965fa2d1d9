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
from ...protocol.captures.files.strangers import SPLIT_ZIP

MEMBER, END, SPLIT, NEVER_SPLIT = b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08", b"PK00"
END_BYTES_MAX = 22 + 65_535  # The end record, and its comment
PART_NAME = re.compile(r".*\.(z\d\d+|zip\.\d\d\d+)", re.IGNORECASE)

FAULTS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError, ValueError)
DAMAGE = (*FAULTS, zlib.error, lzma.LZMAError)
METHODS_READ = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA
METHOD_NAMES = {
    1: "Shrink", 6: "Implode", 9: "Deflate64", 20: "zstd", 93: "zstd", 95: "xz", 98: "PPMd",
}  # fmt: skip


def begins_a_zip(head: bytes) -> bool:
    return head[:4] in (MEMBER, END, NEVER_SPLIT)


def is_zip(path: Path, *, is_named: bool) -> bool:
    """Tell a zip by its first bytes, or by its end if it has other bytes in front.

    A part of a split archive counts only if the user named it, since a folder may hold anything.
    """
    with path.open("rb") as file:
        head = file.read(4)
        if begins_a_zip(head):
            return True
        if head == SPLIT or head.startswith(b"MZ") or path.suffix.lower() == ".zip":
            return _last_disk(file) == 0 or (is_named and _last_disk(file) is not None)
    return False


def is_later_part(path: Path) -> bool:
    """Such a part has no mark of its own, so this goes by its name and the first part beside it."""
    if not PART_NAME.fullmatch(path.name):
        return False
    first = path.with_suffix(".001" if path.suffix[1].isdigit() else path.suffix[:2] + "01")
    if not first.is_file():
        return False
    with first.open("rb") as file:
        head = file.read(4)
        return head == SPLIT or (head == MEMBER and _last_disk(file) is None)


def _last_disk(file: IO[bytes]) -> int | None:
    """Return the number of the archive's last part, from 0, or None with no end record."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - END_BYTES_MAX))
    tail = file.read()
    start = tail.rfind(END)
    if start < 0 or len(tail) < start + 22:
        return None
    disk, comment_bytes = struct.unpack_from("<4xH14xH", tail, start)
    if start + 22 + comment_bytes != len(tail):
        return None
    return 0 if disk == 0xFFFF else int(disk)  # Zip64 keeps it elsewhere, where `zipfile` looks.


def open_zip(name: str, source: Path | IO[bytes]) -> zipfile.ZipFile:
    with source.open("rb") if isinstance(source, Path) else nullcontext(source) as file:
        if _last_disk(file):
            raise InvalidError(f"{name}: it is {SPLIT_ZIP}")
    try:
        return zipfile.ZipFile(source)
    except FAULTS as error:
        if PART_NAME.fullmatch(name) or "multiple disks" in str(error):
            raise InvalidError(f"{name}: it is {SPLIT_ZIP}") from None
        raise InvalidError(f"{name}: the zip archive is cut off or damaged: {error}") from None


@contextmanager
def open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[Any]:
    try:
        with archive.open(member) as file:
            yield file
    except DAMAGE as error:
        why = _obstacle(member) or str(error) or "its data is cut off"
        raise InvalidError(f"{name}: cannot unpack {member.filename}: {why}") from None


def _obstacle(member: zipfile.ZipInfo) -> str | None:
    if member.flag_bits & 1:
        return "it is encrypted"
    if (method := member.compress_type) not in METHODS_READ:
        what = METHOD_NAMES.get(method, f"method {method}")
        return (
            f"it is compressed with {what}, which is not supported: unpack it first, as with 7-Zip"
        )
    return None
