"""From the names that a user gives to the files of a capture: folders, patterns and zips."""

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
from ...protocol.captures.files.strangers import SPLIT_ZIP
from ..config.tables import show
from . import zips

STANDARD_INPUT = "-"
FILES_MAX = 100_000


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
        if zips.is_zip(path, is_named=not is_optional):
            return _in_zip(name, path)
        if not is_optional and zips.is_later_part(path):
            raise InvalidError(f"{name}: it is {SPLIT_ZIP}")
        return [Found(name, partial(path.open, "rb"), status.st_size, is_optional)]
    pipe: Any = sys.stdin.buffer if str(path) == STANDARD_INPUT else path.open("rb")
    if not zips.begins_a_zip(pipe.peek(4)):
        return [Found(name, lambda: nullcontext(pipe), None)]
    copy = TemporaryFile()  # noqa: SIM115  A zip's index is at its end.
    shutil.copyfileobj(pipe, copy)
    return [each._replace(size=None) for each in _in_zip(name, copy)]


def _in_zip(name: str, source: Path | IO[bytes]) -> list[Found]:
    archive = zips.open_zip(name, source)
    members = [each for each in archive.infolist() if not each.is_dir()]
    return [
        Found(
            f"{name}/{each.filename}",
            partial(zips.open_member, name, archive, each),
            each.file_size,
            len(members) > 1,
        )
        for each in sorted(members, key=lambda each: _natural(each.filename))
    ]
