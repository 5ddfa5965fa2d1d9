"""Expands the names that a user gives into a capture's files: folders, patterns and zips."""

import glob
import re
import shutil
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

from ...engine.errors import InvalidError
from ...protocol.captures.files.unsupported import SPLIT_ZIP
from ..config.tables import show
from . import zips

STANDARD_INPUT = "-"
FILES_MAX = 100_000


class InputFile(NamedTuple):
    """Something to read bytes from: a plain file, a pipe, or a member of a zip archive."""

    name: str
    open: Callable[[], AbstractContextManager[Any]]
    size: int | None  # None if it can be read only once
    is_optional: bool = False  # The user did not name it, so it need not be a capture.


def _is_standard_input(path: Path) -> bool:
    return str(path) == STANDARD_INPUT


def name_of(path: Path) -> str:
    """Return what to call a path in messages."""
    return "standard input" if _is_standard_input(path) else str(path)


def _natural_order(name: object) -> list[object]:
    """Return a sort key that compares digits as numbers, so that part10 follows part9."""
    key: list[object] = []
    for index, piece in enumerate(re.split("([0-9]{1,30})", str(name))):
        is_number = index % 2 == 1  # The pieces are text and digits by turns.
        key.append(int(piece) if is_number else piece)
    return key


def find_files(paths: Sequence[Path]) -> list[InputFile]:
    """Return the files that the paths stand for. A file that is named twice counts once."""
    files_by_path: dict[Path, list[InputFile]] = {}
    try:
        for path in paths:
            for file_path, is_optional in _expand(path):
                key = file_path if _is_standard_input(file_path) else file_path.resolve()
                if not files_by_path.get(key):
                    files_by_path[key] = _files_in(file_path, is_optional)
                if len(files_by_path) > FILES_MAX:
                    raise InvalidError(f"{path}: a capture may have {FILES_MAX:,} files at most")
    except OSError as error:
        raise InvalidError(f"{error.filename or paths[0]}: {error.strerror}") from None
    except InvalidError:
        raise
    except (ValueError, RuntimeError):  # A NUL, a pattern too deep to follow, or a loop of links
        raise InvalidError(f"{show(str(path))} cannot be the path of a capture") from None
    return [file for files in files_by_path.values() for file in files]


def _expand(path: Path, is_optional: bool = False) -> Iterator[tuple[Path, bool]]:
    """Yield the path itself, or each file in its folder or pattern, and whether it is optional."""
    has_wildcards = glob.escape(str(path)) != str(path)
    if not _is_standard_input(path) and path.is_dir():
        for child in sorted(path.iterdir(), key=_natural_order):
            if child.is_file() or (child.is_dir() and not child.is_symlink()):
                yield from _expand(child, is_optional=True)
    elif has_wildcards and not path.exists():
        matches = glob.glob(str(path), recursive=True)  # noqa: PTH207
        if not matches:
            raise InvalidError(f"{path}: no file matches this pattern")
        for match in sorted(matches, key=_natural_order):
            yield from _expand(Path(match), is_optional=True)
    else:
        yield path, is_optional


def _files_in(path: Path, is_optional: bool) -> list[InputFile]:
    """Return the members of a zip archive, or else the one file or pipe that is at the path."""
    name = name_of(path)
    if _is_standard_input(path):
        return _files_in_pipe(name, sys.stdin.buffer)
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        return _files_in_pipe(name, path.open("rb"))
    if zips.is_zip(path, is_named=not is_optional):
        return _files_in_zip(name, path)
    if not is_optional and zips.is_later_part(path):
        raise InvalidError(f"{name}: it is {SPLIT_ZIP}")
    return [InputFile(name, partial(path.open, "rb"), status.st_size, is_optional)]


def _files_in_pipe(name: str, pipe: Any) -> list[InputFile]:
    """Return the pipe as one file, or the members of the zip archive that comes through it.

    For an archive, this first reads the whole pipe into a temporary file.
    """
    if not zips.begins_a_zip(pipe.peek(4)):
        return [InputFile(name, lambda: nullcontext(pipe), size=None)]
    copy = TemporaryFile()  # noqa: SIM115  A zip's index is at its end.
    shutil.copyfileobj(pipe, copy)
    return [member._replace(size=None) for member in _files_in_zip(name, copy)]


def _files_in_zip(name: str, source: Path | IO[bytes]) -> list[InputFile]:
    """Return the members of a zip archive. If there are several, each is optional."""
    archive = zips.open_zip(name, source)
    members = [member for member in archive.infolist() if not member.is_dir()]
    members.sort(key=lambda member: _natural_order(member.filename))
    return [
        InputFile(
            name=f"{name}/{member.filename}",
            open=partial(zips.open_member, name, archive, member),
            size=member.file_size,
            is_optional=len(members) > 1,
        )
        for member in members
    ]
