"""The text of a file, however an editor or a spreadsheet saved it."""

import codecs
from importlib.resources.abc import Traversable
from pathlib import Path

from ...engine.errors import InvalidError

FILE_BYTES_MAX = 64 << 20
MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class NotTextError(InvalidError):
    pass


class GuessedText(str):
    """From a file in a code page, which was taken to be Windows-1252."""


def read_bytes(file: Path | Traversable, name: str) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(FILE_BYTES_MAX + 1)
    except FileNotFoundError:
        raise InvalidError(f"{name}: no such file") from None
    except (OSError, ValueError) as error:
        raise InvalidError(f"{name}: {getattr(error, 'strerror', error)}") from None
    if len(data) > FILE_BYTES_MAX:
        raise InvalidError(f"{name}: the file is over the limit of {FILE_BYTES_MAX >> 20} MiB")
    return data


def read_text(file: Path | Traversable, name: str) -> str:
    """With plain line ends."""
    data = read_bytes(file, name)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InvalidError(f"{name}: this is a workbook or an archive; save it as text or CSV")
    decoded = _decode(data, name)
    text = decoded.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise NotTextError(f"{name}: this is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return type(decoded)(text)


def _decode(data: bytes, name: str) -> str:
    encoding = next((code for mark, code in MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            why = f"byte {error.start} is not {encoding.upper()}"
            why = why if data.startswith(tuple(MARKS)) else "this is not a text file"
            raise NotTextError(f"{name}: {why}") from None
    # Some code page. Which one cannot change a result: every value that we use must be ASCII.
    return GuessedText(data.decode("cp1252", "replace"))
