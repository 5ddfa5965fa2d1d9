"""Writes a file whole or not at all."""

import gzip
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from secrets import token_hex
from typing import Any

from ...engine.errors import InvalidError

STANDARD_OUTPUT = "-"


def refuse_to_overwrite(path: Path, inputs: Iterable[str]) -> None:
    if path.is_file() and any(Path(x).is_file() and path.samefile(x) for x in inputs):
        raise InvalidError(f"{path} is being read, so it cannot be written too")


@contextmanager
def saved(path: Path) -> Iterator[Any]:
    """A name that ends in .gz is compressed, and - is standard output."""
    if str(path) == STANDARD_OUTPUT:
        if sys.stdout.isatty():
            raise InvalidError("it will not write binary data to a terminal; name a file")
        yield sys.stdout.buffer
        return
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    draft = path if is_special else target.with_name(f".{token_hex(4)}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InvalidError(f"cannot write {path}: {error.strerror}") from None
    try:
        is_packed = path.suffix == ".gz"
        with file, gzip.GzipFile("", "wb", 6, file, 0) if is_packed else nullcontext(file) as out:
            yield out
        if not is_special:
            draft.replace(target)
    finally:
        if not is_special:
            draft.unlink(missing_ok=True)
