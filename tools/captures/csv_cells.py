"""Makes text safe for a cell of a CSV file."""

import csv
import io
import re
from functools import lru_cache

from ...gateway.translation.describe import printable

# Text that a spreadsheet would run, or turn into a number, a date or a truth value
MISREAD_BY_SPREADSHEETS = re.compile(
    r"\s*[-=+@].*|true|false|\s*[\d$(.][\d\s.,:/%)e+-]+"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d+",
    re.IGNORECASE | re.DOTALL,
)


def text_cell(value: object) -> object:
    """Return a text field's value, or an appendage's options, as a cell that is safe to open."""
    if isinstance(value, dict):
        value = " ".join(f"{name}={option}" for name, option in value.items())
    return _escape_for_spreadsheet(value) if isinstance(value, str) else value


@lru_cache(1 << 15)
def _escape_for_spreadsheet(text: str) -> str:
    """Return printable text, with a leading apostrophe if a spreadsheet would misread it."""
    if MISREAD_BY_SPREADSHEETS.fullmatch(text):
        return "'" + printable(text)
    return printable(text)


def quoted(cell: object) -> str:
    """Return a cell as the `csv` module writes it among others, in quotes if it needs them."""
    row = io.StringIO()
    csv.writer(row, lineterminator="").writerow(["", cell])
    return row.getvalue().removeprefix(",")
