"""Writes and removes output files. Every command's files go through here.

A symbolic link is followed and kept. A pipe, a device or /dev/fd/N is written through, and is
never replaced, removed or given other permissions. A private file is one that only its owner can
read, from the moment that it exists.
"""

import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import BufferedWriter, FileIO
from pathlib import Path
from typing import BinaryIO

from ...engine.errors import InvalidError
from . import shutdown
from .streams import POLL_SECONDS, BackgroundWriter, is_stream, try_to_open

# File permissions, before the umask
PRIVATE_MODE = 0o600
DEFAULT_MODE = 0o666


@contextmanager
def naming_failures(name: object) -> Iterator[None]:
    """Turn an `OSError` into an `InvalidError` that says what could not be written."""
    try:
        yield
    except OSError as error:
        raise InvalidError(f"cannot write {name}: {error.strerror}") from None


def real_path(path: Path) -> Path:
    """Follow symbolic links, even to a file that does not exist yet."""
    return Path(os.path.realpath(path))


@contextmanager
def whole_file(path: Path, *, private: bool = False, name: str = "") -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` only if the block ends without an error.

    `name` is what error messages call the file. A pipe or a device is written directly, and a
    named pipe is waited for until it has a reader.
    """
    name = name or str(path)
    with naming_failures(name):
        descriptor = _open_once_it_has_a_reader(path) if is_stream(path) else None
    if descriptor is not None:
        with BufferedWriter(FileIO(descriptor, "w")) as file:
            yield file
        return
    target = real_path(path)
    draft = target.parent / f".{os.urandom(4).hex()}.part"
    with shutdown.always(partial(_unlink_if_possible, draft)):
        with naming_failures(name):
            file = BufferedWriter(_create_draft(draft, target, private=private))
        with file:
            yield file
        with naming_failures(name):
            draft.replace(target)


def write_file(path: Path, data: bytes, *, private: bool = False, name: str = "") -> None:
    """Write `data` whole or not at all."""
    with naming_failures(name or path), whole_file(path, private=private, name=name) as file:
        file.write(data)


def open_growing_file(path: Path) -> FileIO | BackgroundWriter:
    """Open an empty private file that can be read while it grows, in place of any that is there.

    A pipe or a device is written from a thread, so that no write waits for its reader.
    """
    if is_stream(path):
        return BackgroundWriter(path)
    target = real_path(path)
    if target.exists() and not _is_private(target):
        _unlink_if_possible(target)  # A chmod would not stop someone who has it open already.
        make_private(target)  # In case it could not be removed
    return FileIO(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, PRIVATE_MODE), "w")


def make_private(path: Path) -> None:
    """Let only its owner read a regular file, if there is one."""
    if path.is_file() and not is_stream(path) and not _is_private(path):
        path.chmod(PRIVATE_MODE)


def remove_file(path: Path) -> None:
    """Remove the regular file that the path leads to, if there is one and it can be removed."""
    with suppress(OSError):
        if not is_stream(path):
            real_path(path).unlink()


def _open_once_it_has_a_reader(path: Path) -> int:
    """Open a pipe or device for writing, and return its descriptor.

    A named pipe is waited for until it has a reader. After a stop signal, the null device is
    opened in its place, so that a pipe that nobody reads cannot delay the exit.
    """
    while (descriptor := try_to_open(path)) is None:
        if shutdown.is_requested:
            return os.open(os.devnull, os.O_WRONLY)
        time.sleep(POLL_SECONDS)
    return descriptor


def _create_draft(draft: Path, target: Path, *, private: bool) -> FileIO:
    """Create the temporary file that will replace `target`.

    Unless it is private, it gets the permissions of the file that it replaces.
    """
    target_exists = target.exists()
    mode = PRIVATE_MODE if private or target_exists else DEFAULT_MODE
    file = FileIO(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w")
    if target_exists and not private:
        with suppress(OSError):  # Not every file system has permissions.
            draft.chmod(target.stat().st_mode & 0o777)
    return file


def _is_private(path: Path) -> bool:
    """Return whether only the file's owner has any permission on it."""
    return not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _unlink_if_possible(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
