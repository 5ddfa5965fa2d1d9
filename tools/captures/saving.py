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
    with whole_file(path) as file:
        if path.suffix != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 6, file, 0) as packed:
            yield packed
