"""A list of symbols: one of Nasdaq's own, or a spreadsheet of symbols and closes."""

import csv
import logging
import re
import struct
from collections.abc import Iterator
from decimal import Decimal
from difflib import get_close_matches
from typing import Any, NamedTuple

from ...engine.errors import InvalidError
from ...engine.listing import SYMBOLS_MAX, Listing, as_on_the_feed
from ...engine.prices import DOLLAR, HIGHEST_PRICE
from ...engine.values import Dollars
from .list_corrections import read_listing_exchanges, respell_symbols
from .list_doubts import warn_of_doubts
from .list_table import ListTable, Row, heading_key
from .listing_codes import CODE_KEYS
from .tables import keys, show

log = logging.getLogger(__name__)

DELIMITERS = "|\t;,"
TITLE_ROWS_MAX = 20
LINES_MAX = 1 << 21  # Twice a spreadsheet's, which may be saved with all its empty rows
TRAILER = "file creation time"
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
JOINED_HEADINGS = {name.replace("_", ""): key for name, key in HEADINGS.items() if "_" in name}
# `otherlisted.txt` has no plain Symbol. Of its three, the one on Nasdaq's feed is preferred.
OTHER_SYMBOLS = "nasdaq_symbol", "act_symbol", "cqs_symbol"
FLAGS = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
NO_VALUE = {"", "-", "n/a", "#n/a", "na", "null"}  # Never applied to a symbol: NA is one.

_DECIMAL_COMMA = re.compile(r"\$?(\d{1,3}(\.\d{3})+,\d+|0,\d+|\d+,(\d\d?|\d{4,20})|\d{4,},\d+)")
_SPREADSHEET_NUMBER = re.compile(r"\d{1,9}\.0|\d\.\d{1,20}[eE][-+]0\d", re.ASCII)
_PRICE = re.compile(r"\$?\s*(\d{1,9}|\d{1,3}(,\d{3}){1,2}(?=\.))(\.\d{0,40})?", re.ASCII)
_GROUP_MARK = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")


class SymbolList(NamedTuple):
    rows: list[Row]
    respelt: dict[str, str]  # The feed's spelling, by the list's own


def read_symbol_list(text: str, name: str, *, as_in_0_2: bool = False) -> SymbolList:
    """Read a list. `as_in_0_2` leaves out the corrections that releases 0.1 and 0.2 lacked."""
    table = _read_table(text, name)
    if as_in_0_2:
        return SymbolList(table.rows, {})
    read_listing_exchanges(table)
    respelt = respell_symbols(table)
    warn_of_doubts(table)
    return SymbolList(table.rows, respelt)


def _read_table(text: str, name: str) -> ListTable:
    if text.count("\n") > LINES_MAX:
        raise InvalidError(f"{name}: the file is over the limit of {LINES_MAX:,} lines")
    lines = text.split("\n")
    first, delimiter, headings = _find_headings(lines, name)
    columns = _columns(headings)
    rows = list(_rows(lines, first, delimiter, columns, name))
    if not rows:
        raise InvalidError(f"{name}: there are no symbols under the headings")
    _settle_decimal_marks(rows)
    for row in rows:
        _settle_close(row.where, row.keys)
    return ListTable(name, delimiter, headings, columns, rows)


def _columns(headings: list[str]) -> list[str | None]:
    names, known = list(map(heading_key, headings)), HEADINGS
    other = next((each for each in OTHER_SYMBOLS if each in names), None)
    if other and "symbol" not in map(HEADINGS.get, names):
        known = HEADINGS | {other: "symbol", "exchange": "market_category"}
    columns = list(map(known.get, names))
    for index, name in enumerate(names):
        if (key := JOINED_HEADINGS.get(name)) and key not in columns:
            columns[index] = key
    return columns


def _find_headings(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    """Return the number of their line, the delimiter and the headings."""
    for number, line in enumerate(lines[:TITLE_ROWS_MAX], 1):
        cuts = {d: next(csv.reader([line[:10_000]], delimiter=d), []) for d in DELIMITERS}
        delimiter = max(cuts, key=lambda d: (sum(map(bool, _columns(cuts[d]))), d == ","))
        headings, columns = cuts[delimiter], _columns(cuts[delimiter])
        if "symbol" not in columns:
            continue
        for heading, column in dict(zip(headings, columns, strict=True)).items():
            where = f"{name}: line {number}: the heading {show(heading)}"
            if column and columns.count(column) > 1:
                raise InvalidError(f"{where} is one of two that give {column}")
            nearest = get_close_matches(heading_key(heading)[:100], HEADINGS, n=1, cutoff=0.8)
            if not column and nearest and HEADINGS[nearest[0]] not in columns:
                raise InvalidError(f"{where} is unknown; the nearest known one is {nearest[0]!a}")
        return number, delimiter, headings
    raise InvalidError(
        f"{name}: none of the first {TITLE_ROWS_MAX} lines has the heading Symbol or Ticker; "
        "add a first line that names the columns"
    )


def _rows(
    lines: list[str], first: int, delimiter: str, columns: list[str | None], name: str
) -> Iterator[Row]:
    # Nasdaq quotes nothing, and a security's name may hold a lone quotation mark.
    is_nasdaqs = delimiter == "|" and not lines[first - 1].startswith('"')
    reader = csv.reader(
        lines[first:],
        delimiter=delimiter,
        quoting=csv.QUOTE_NONE if is_nasdaqs else csv.QUOTE_MINIMAL,
        skipinitialspace=True,
        strict=True,
    )
    seen: dict[str, int] = {}
    try:
        for raw in reader:
            line = first + reader.line_num
            where, cells = f"{name}: line {line}", [cell.strip() for cell in raw]
            filled = [cell for cell in cells if cell]
            if not filled or filled[0].lower().startswith(TRAILER):
                continue
            if any(cells[len(columns) :]):
                why = f"{len(cells)} values under {len(columns)} headings"
                raise InvalidError(
                    f"{where}: {why}; put quotes around one that holds {delimiter!a}"
                )
            row: dict[str, Any] = {
                key: _value(key, cell)
                for key, cell in zip(columns, cells, strict=False)
                if key and (cell if key == "symbol" else cell.lower() not in NO_VALUE)
            }
            if "symbol" not in row:
                raise InvalidError(f"{where}: symbol is missing")
            if (earlier := seen.setdefault(row["symbol"], line)) != line:
                raise InvalidError(f"{where}: {show(row['symbol'])} repeats line {earlier}")
            if len(seen) > SYMBOLS_MAX:
                raise InvalidError(f"{where}: the limit is {SYMBOLS_MAX:,} symbols")
            yield Row(where, cells, row)
    except csv.Error as error:
        raise InvalidError(f"{name}: line {first + reader.line_num}: {error}") from None


def _value(key: str, cell: str) -> object:
    hint = keys(Listing)[key].hint
    if hint is bool:
        return FLAGS.get(cell.lower(), cell)
    if key in CODE_KEYS:
        return cell.upper() if cell.isascii() and len(cell) == 1 else cell
    if key == "symbol" or hint is str:
        cell = "TRUE" if cell == "True" else cell  # As a data frame writes it
        return as_on_the_feed(cell) if key == "symbol" else cell
    if _SPREADSHEET_NUMBER.fullmatch(cell):
        return f"{Decimal(cell).normalize():f}"
    return _GROUP_MARK.sub("", cell) if hint == Dollars else cell


def _settle_decimal_marks(rows: list[Row]) -> None:
    """100,50 is plain. 1,234 could be either price, as could 1.234 among decimal commas."""
    price_keys = [key.name for key in keys(Listing).values() if key.hint == Dollars]
    prices = [(where, row, key) for where, _, row in rows for key in price_keys if key in row]
    has_commas = any(_DECIMAL_COMMA.fullmatch(row[key]) for _, row, key in prices)
    doubtful = re.compile(rf"\$?[1-9]\d?\d?[,{'.' * has_commas}]\d{{3}}")
    for where, row, key in prices:
        if doubtful.fullmatch(row[key]):
            raise InvalidError(
                f"{where}: {key} = {show(row[key])} could be read in two ways; "
                "give it two or four decimals"
            )
        if _DECIMAL_COMMA.fullmatch(row[key]):
            row[key] = row[key].replace(".", "").replace(",", ".")


def _settle_close(where: str, row: dict[str, Any]) -> None:
    """Programs write a close through a float, and some real ones do not fit the wire."""
    if not _PRICE.fullmatch(text := row.get("previous_close", "")):
        return
    close = _without_noise(Decimal(re.sub(r"[$,\s]", "", text)))
    if 0 < close * DOLLAR <= HIGHEST_PRICE:
        row["previous_close"] = f"{close:f}"
    else:
        del row["previous_close"]
        log.warning(
            "%s: a price cannot be %s, so %s has no close", where, text, show(row["symbol"])
        )


def _without_noise(price: Decimal) -> Decimal:
    """510.05999755859375 is the nearest that a 32-bit float comes to 510.06."""
    [single] = struct.unpack("f", packed := struct.pack("f", price))
    if price == round(price, 4) and price != Decimal(single):
        return price
    is_cents = struct.pack("f", round(price, 2)) == packed
    return round(price, 2 if is_cents else 4)
