"""Reads the text of a file, however an editor or a spreadsheet saved it."""

import codecs
from importlib.resources.abc import Traversable
from pathlib import Path

from ...engine.errors import InvalidError

FILE_BYTES_MAX = 64 << 20
BYTE_ORDER_MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

OFFICE_SIGNATURES = b"PK\3\4", b"\xd0\xcf\x11\xe0"  # A zip file, and an older Office file


class NotTextError(InvalidError):
    """A file that should hold text holds something else."""


class GuessedText(str):
    """Text from a file that was not Unicode, and so was taken to be Windows-1252."""


def read_bytes(file: Path | Traversable, name: str) -> bytes:
    """Return a file's bytes, up to the size limit. Any `InvalidError` calls the file `name`."""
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
    """Return a file's text, with no byte order mark, and with a newline for each line end."""
    data = read_bytes(file, name)
    if data.startswith(OFFICE_SIGNATURES):
        raise InvalidError(f"{name}: this is a workbook or an archive; save it as text or CSV")
    decoded = _decode(data, name)
    text = decoded.lstrip("\ufeff").removesuffix("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise NotTextError(f"{name}: this is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return GuessedText(text) if isinstance(decoded, GuessedText) else text


def _decode(data: bytes, name: str) -> str:
    """Decode a file by its byte order mark, or else as UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError as error:
                why = f"byte {error.start} is not {encoding.upper()}"
                raise NotTextError(f"{name}: {why}") from None
    if b"\0" in data[:2]:  # UTF-16 gives an ASCII character a zero byte.
        try:
            return data.decode("utf-16-le" if data[0] else "utf-16-be")
        except UnicodeDecodeError:
            raise NotTextError(f"{name}: this is not a text file") from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # It is in some code page. Which one cannot change a result: every value we use is ASCII.
        return GuessedText(data.decode("cp1252", errors="replace"))
