"""Reads a list of symbols: one of Nasdaq's own, or a spreadsheet of symbols and closes."""

import csv
import logging
import re
import struct
from collections.abc import Callable, Iterator
from decimal import Decimal
from difflib import get_close_matches
from typing import Any, NamedTuple

from ...engine.errors import InvalidError
from ...engine.listing import SYMBOLS_MAX, Listing, as_on_the_feed
from ...engine.prices import DOLLAR, HIGHEST_PRICE
from ...engine.values import Dollars
from .list_corrections import read_listing_exchanges, respell_symbols
from .list_table import ListTable, SymbolRow, heading_key
from .list_warnings import warn_of_possible_misreadings
from .listing_codes import CODE_KEYS
from .scenario import Scenario
from .tables import keys, show

log = logging.getLogger(__name__)

DELIMITERS = "|\t;,"
TITLE_ROWS_MAX = 20
LINES_MAX = 1 << 21  # Twice a spreadsheet's, which may be saved with all its empty rows
TRAILER = "file creation time"  # How the last line of one of Nasdaq's lists begins
# The key of a `Listing` that each heading gives
HEADINGS = {name: name for name in keys(Listing)} | {
    "ticker": "symbol",
    "close": "previous_close",
    "prev_close": "previous_close",
    "closing_price": "previous_close",
    "last_sale": "previous_close",
    "price": "previous_close",
    "round_lot_size": "round_lot",
    "etf": "etp",
}
# The same, for headings that are written with no space, such as PrevClose
JOINED_HEADINGS = {name.replace("_", ""): key for name, key in HEADINGS.items() if "_" in name}
# `otherlisted.txt` has no plain Symbol. Of its three, the one on Nasdaq's feed is preferred.
OTHER_SYMBOLS = "nasdaq_symbol", "act_symbol", "cqs_symbol"
FLAGS = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
NO_VALUE = {"", "-", "n/a", "#n/a", "na", "null"}  # Never applied to a symbol: NA is one.

_DECIMAL_COMMA = re.compile(r"\$?(\d{1,3}(\.\d{3})+,\d+|0,\d+|\d+,(\d\d?|\d{4,20})|\d{4,},\d+)")
# Three digits after a lone mark may be decimals or thousands.
_AMBIGUOUS_COMMA = re.compile(r"\$?[1-9]\d?\d?,\d{3}")
_AMBIGUOUS_COMMA_OR_POINT = re.compile(r"\$?[1-9]\d?\d?[,.]\d{3}")
_SPREADSHEET_NUMBER = re.compile(r"\d{1,9}\.0|\d\.\d{1,20}[eE][-+]0\d", re.ASCII)
_PRICE = re.compile(r"\$?\s*(\d{1,9}|\d{1,3}(,\d{3}){1,2}(?=\.))(\.\d{0,40})?", re.ASCII)
_DIGIT_SEPARATOR = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")


class SymbolList(NamedTuple):
    """The rows of a symbol list, ready to be made into listings."""

    rows: list[SymbolRow]
    feed_spellings: dict[str, str]  # From the list's spelling to the feed's, where the two differ


class SymbolReader:
    """How a scenario takes its symbols from a list and from a capture.

    This is a class only so that `old_journals` can put an earlier release's reader in its place.
    """

    def read_list(self, text: str, name: str) -> SymbolList:
        """Read a symbol list, correct it to match Nasdaq's feed, and warn of likely misreadings."""
        table = parse_table(text, name)
        read_listing_exchanges(table)
        feed_spellings = respell_symbols(table)
        warn_of_possible_misreadings(table)
        return SymbolList(table.rows, feed_spellings)

    def from_capture(self, listing: Listing) -> Listing:
        """Return a listing from a capture's directory unchanged. An older reader may alter it."""
        return listing


ReloadScenario = Callable[[SymbolReader], Scenario]  # Loads a scenario again, with another reader


def parse_table(text: str, name: str) -> ListTable:
    """Cut a list's text into headings and rows, with prices in one plain form."""
    if text.count("\n") > LINES_MAX:
        raise InvalidError(f"{name}: the file is over the limit of {LINES_MAX:,} lines")
    lines = text.split("\n")
    heading_line, delimiter, headings = _find_headings(lines, name)
    columns = _keys_for(headings)
    rows = list(_read_rows(lines, heading_line, delimiter, columns, name))
    if not rows:
        raise InvalidError(f"{name}: there are no symbols under the headings")
    _convert_decimal_commas(rows)
    for row in rows:
        _round_or_drop_close(row)
    return ListTable(name, delimiter, headings, columns, rows)


def _keys_for(headings: list[str]) -> list[str | None]:
    """Return the key of a `Listing` that each heading gives, or None for one that gives none."""
    names = [heading_key(heading) for heading in headings]
    known = HEADINGS
    other_symbols = [name for name in OTHER_SYMBOLS if name in names]
    if other_symbols and "symbol" not in map(HEADINGS.get, names):
        known = HEADINGS | {other_symbols[0]: "symbol", "exchange": "market_category"}
    columns = [known.get(name) for name in names]
    for index, name in enumerate(names):
        key = JOINED_HEADINGS.get(name)
        if key and key not in columns:
            columns[index] = key
    return columns


def _find_headings(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    """Find the first line with a symbol heading. Return its number, delimiter and headings."""
    for number, line in enumerate(lines[:TITLE_ROWS_MAX], 1):
        delimiter = _guess_delimiter(line)
        headings = _split_headings(line, delimiter)
        if "symbol" in _keys_for(headings):
            _check_headings(headings, f"{name}: line {number}")
            return number, delimiter, headings
    raise InvalidError(
        f"{name}: none of the first {TITLE_ROWS_MAX} lines has the heading Symbol or Ticker; "
        "add a first line that names the columns"
    )


def _split_headings(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:10_000]], delimiter=delimiter), [])


def _guess_delimiter(line: str) -> str:
    """Return the delimiter that cuts a line into the most known headings. A comma wins a tie."""

    def score(delimiter: str) -> tuple[int, bool]:
        known = [key for key in _keys_for(_split_headings(line, delimiter)) if key]
        return len(known), delimiter == ","

    return max(DELIMITERS, key=score)


def _check_headings(headings: list[str], where: str) -> None:
    """Refuse two headings that give one key, or an unknown one that looks like a misspelling."""
    columns = _keys_for(headings)
    for heading, key in dict(zip(headings, columns, strict=True)).items():
        subject = f"{where}: the heading {show(heading)}"
        if key and columns.count(key) > 1:
            raise InvalidError(f"{subject} is one of two that give {key}")
        nearest = get_close_matches(heading_key(heading)[:100], HEADINGS, n=1, cutoff=0.8)
        if not key and nearest and HEADINGS[nearest[0]] not in columns:
            raise InvalidError(f"{subject} is unknown; the nearest known one is {nearest[0]!a}")


def _read_rows(
    lines: list[str], heading_line: int, delimiter: str, columns: list[str | None], name: str
) -> Iterator[SymbolRow]:
    """Yield a row for each symbol under the headings. Refuse one that is malformed or repeated."""
    # Nasdaq quotes nothing, and a security's name may hold a lone quotation mark.
    is_nasdaqs = delimiter == "|" and not lines[heading_line - 1].startswith('"')
    reader = csv.reader(
        lines[heading_line:],
        delimiter=delimiter,
        quoting=csv.QUOTE_NONE if is_nasdaqs else csv.QUOTE_MINIMAL,
        skipinitialspace=True,
        strict=True,
    )
    first_lines: dict[str, int] = {}  # By symbol
    try:
        for raw_cells in reader:
            line = heading_line + reader.line_num
            where = f"{name}: line {line}"
            cells = [cell.strip() for cell in raw_cells]
            filled = [cell for cell in cells if cell]
            if not filled or filled[0].lower().startswith(TRAILER):
                continue
            if any(cells[len(columns) :]):
                why = f"{len(cells)} values under {len(columns)} headings"
                raise InvalidError(
                    f"{where}: {why}; put quotes around one that holds {delimiter!a}"
                )
            values = _row_values(columns, cells)
            if "symbol" not in values:
                raise InvalidError(f"{where}: symbol is missing")
            symbol = values["symbol"]
            if symbol in first_lines:
                raise InvalidError(f"{where}: {show(symbol)} repeats line {first_lines[symbol]}")
            first_lines[symbol] = line
            if len(first_lines) > SYMBOLS_MAX:
                raise InvalidError(f"{where}: the limit is {SYMBOLS_MAX:,} symbols")
            yield SymbolRow(where, cells, values)
    except csv.Error as error:
        raise InvalidError(f"{name}: line {heading_line + reader.line_num}: {error}") from None


def _row_values(columns: list[str | None], cells: list[str]) -> dict[str, Any]:
    """Return a row's values by their keys, leaving out empty cells and those such as N/A."""
    values = {}
    for key, cell in zip(columns, cells, strict=False):
        if not key or not cell:
            continue
        if key == "symbol" or cell.lower() not in NO_VALUE:
            values[key] = _cell_value(key, cell)
    return values


def _cell_value(key: str, cell: str) -> object:
    """Return a cell as a scenario would write that key, undoing what a spreadsheet did to it."""
    hint = keys(Listing)[key].hint
    if hint is bool:
        return FLAGS.get(cell.lower(), cell)
    if key in CODE_KEYS:
        return cell.upper() if cell.isascii() and len(cell) == 1 else cell
    if key == "symbol" or hint is str:
        if cell == "True":  # That is how a data frame writes the symbol TRUE.
            cell = "TRUE"
        return as_on_the_feed(cell) if key == "symbol" else cell
    if _SPREADSHEET_NUMBER.fullmatch(cell):
        return f"{Decimal(cell).normalize():f}"
    return _DIGIT_SEPARATOR.sub("", cell) if hint == Dollars else cell


def _convert_decimal_commas(rows: list[SymbolRow]) -> None:
    """Rewrite each price such as 100,50 with a decimal point, and refuse any that is ambiguous.

    1,234 could be either of two prices. So could 1.234, in a list that has decimal commas.
    """
    price_keys = [key.name for key in keys(Listing).values() if key.hint == Dollars]
    prices = [(row, key) for row in rows for key in price_keys if key in row.keys]
    has_decimal_commas = any(_DECIMAL_COMMA.fullmatch(row.keys[key]) for row, key in prices)
    ambiguous = _AMBIGUOUS_COMMA_OR_POINT if has_decimal_commas else _AMBIGUOUS_COMMA
    for row, key in prices:
        price = row.keys[key]
        if ambiguous.fullmatch(price):
            raise InvalidError(
                f"{row.where}: {key} = {show(price)} could be read in two ways; "
                "give it two or four decimals"
            )
        if _DECIMAL_COMMA.fullmatch(price):
            row.keys[key] = price.replace(".", "").replace(",", ".")


def _round_or_drop_close(row: SymbolRow) -> None:
    """Round float noise off a row's close, or drop it with a warning if the wire cannot hold it."""
    text = row.keys.get("previous_close", "")
    if not _PRICE.fullmatch(text):
        return
    close = _without_float_noise(Decimal(re.sub(r"[$,\s]", "", text)))
    if 0 < close * DOLLAR <= HIGHEST_PRICE:
        row.keys["previous_close"] = f"{close:f}"
    else:
        del row.keys["previous_close"]
        symbol = show(row.keys["symbol"])
        log.warning("%s: a price cannot be %s, so %s has no close", row.where, text, symbol)


def _without_float_noise(price: Decimal) -> Decimal:
    """Return the price that was meant by one that a program may have passed through a float.

    For example, 510.05999755859375 is the nearest that a 32-bit float comes to 510.06.
    """
    packed = struct.pack("f", price)
    [as_float] = struct.unpack("f", packed)
    if price == round(price, 4) and price != Decimal(as_float):
        return price
    is_cents = struct.pack("f", round(price, 2)) == packed
    return round(price, 2 if is_cents else 4)
