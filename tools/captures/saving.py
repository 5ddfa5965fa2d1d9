"""Opens the file that a command exports to."""

import gzip
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...engine.errors import InvalidError
from ...gateway.output.files import whole_file

STANDARD_OUTPUT = "-"


def refuse_to_overwrite(path: Path, inputs: Iterable[str]) -> None:
    """Raise InvalidError if the file to be written is one of the files to be read."""
    if path.is_file() and any(Path(name).is_file() and path.samefile(name) for name in inputs):
        raise InvalidError(f"{path} is being read, so it cannot be written too")


@contextmanager
def open_export(path: Path) -> Iterator[Any]:
    """Open a binary file that takes the name `path` only once it is complete.

    A name that ends in .gz is compressed, and - is standard output.
    """
    if str(path) == STANDARD_OUTPUT:
        if sys.stdout.isatty():
            raise InvalidError("it will not write binary data to a terminal; name a file")
        yield sys.stdout.buffer
        return
    with whole_file(path) as file:
        if path.suffix != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as compressed:
            yield compressed
