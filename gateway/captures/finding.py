"""From the names that a user gives to the files of a capture: folders, patterns and zips."""

import glob
import lzma
import re
import shutil
import stat
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from ...engine.errors import InvalidError
from ..config.tables import show

STANDARD_INPUT = "-"
FILES_MAX = 100_000
ZIP_MAGICS = b"PK\x03\x04", b"PK\x05\x06"
ZIP_FAULTS = (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError, ValueError)
ZIP_DAMAGE = (*ZIP_FAULTS, zlib.error, lzma.LZMAError)


class Found(NamedTuple):
    name: str
    open: Callable[[], AbstractContextManager[Any]]
    size: int | None  # None if it can be read only once
    is_optional: bool = False  # Nobody named it.


def name_of(path: Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def _natural(name: object) -> list[object]:
    """So that part10 follows part9."""
    words = re.split("([0-9]{1,30})", str(name))
    return [int(word) if n % 2 else word for n, word in enumerate(words)]


def find_files(paths: Sequence[Path]) -> list[Found]:
    """A file that is named twice counts once."""
    found: dict[object, list[Found]] = {}
    try:
        for path in paths:
            for each, is_optional in _expand(path):
                key = each if str(each) == STANDARD_INPUT else each.resolve()
                found[key] = found.get(key) or _members(each, is_optional)
                if len(found) > FILES_MAX:
                    raise InvalidError(f"{path}: a capture may have {FILES_MAX:,} files at most")
    except OSError as error:
        raise InvalidError(f"{error.filename or paths[0]}: {error.strerror}") from None
    except InvalidError:
        raise
    except (ValueError, RuntimeError):  # A NUL, a pattern too deep to follow, or a loop of links
        raise InvalidError(f"{show(str(path))} cannot be the path of a capture") from None
    return [each for members in found.values() for each in members]


def _expand(path: Path, is_optional: bool = False) -> Iterator[tuple[Path, bool]]:
    if str(path) != STANDARD_INPUT and path.is_dir():
        for each in sorted(path.iterdir(), key=_natural):
            if each.is_file() or (each.is_dir() and not each.is_symlink()):
                yield from _expand(each, True)
    elif glob.escape(str(path)) != str(path) and not path.exists():
        matches = sorted(glob.glob(str(path), recursive=True), key=_natural)  # noqa: PTH207
        if not matches:
            raise InvalidError(f"{path}: no file matches this pattern")
        for match in matches:
            yield from _expand(Path(match), True)
    else:
        yield path, is_optional


def _members(path: Path, is_optional: bool) -> list[Found]:
    name = name_of(path)
    if str(path) != STANDARD_INPUT and stat.S_ISREG((status := path.stat()).st_mode):
        with path.open("rb") as file:
            if file.read(4) not in ZIP_MAGICS:
                return [Found(name, partial(path.open, "rb"), status.st_size, is_optional)]
        return _in_zip(name, lambda: zipfile.ZipFile(path))
    pipe: Any = sys.stdin.buffer if str(path) == STANDARD_INPUT else path.open("rb")
    if pipe.peek(4)[:4] not in ZIP_MAGICS:
        return [Found(name, lambda: nullcontext(pipe), None)]
    copy = TemporaryFile()  # noqa: SIM115  A zip's index is at its end.
    shutil.copyfileobj(pipe, copy)
    return [each._replace(size=None) for each in _in_zip(name, lambda: zipfile.ZipFile(copy))]


def _in_zip(name: str, open_zip: Callable[[], zipfile.ZipFile]) -> list[Found]:
    try:
        archive = open_zip()
    except ZIP_FAULTS as error:
        raise InvalidError(f"{name}: the zip archive is cut off or damaged: {error}") from None

    @contextmanager
    def opened(member: zipfile.ZipInfo) -> Iterator[Any]:
        try:
            with archive.open(member) as file:
                yield file
        except ZIP_DAMAGE as error:
            why = "it is encrypted" if member.flag_bits & 1 else error
            raise InvalidError(f"{name}: cannot unpack {member.filename}: {why}") from None

    members = [each for each in archive.infolist() if not each.is_dir()]
    return [
        Found(f"{name}/{each.filename}", partial(opened, each), each.file_size, len(members) > 1)
        for each in sorted(members, key=lambda each: _natural(each.filename))
    ]
