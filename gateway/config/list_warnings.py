"""Warns where a symbol list may be misread. Stored lists must open, so none is refused."""

import logging
import re
from collections.abc import Sequence

from ...engine.listing import Listing
from ...engine.values import Dollars
from .list_table import ListTable, SymbolRow, heading_key
from .listing_codes import CODE_KEYS, is_unknown_code
from .tables import keys, show

log = logging.getLogger(__name__)

ROWS_NAMED_MAX = 5
ROWS_SAMPLED_MAX = 200

# Words in a heading's key
_CLOSE = re.compile(r"clos|last|prev|prior|settle|yesterday|(^|_)(cls|eod)(_|$)")
_PRICE = re.compile(r"price|(^|_)(px|prc|ref|reference|nav|mark|quote)(_|$)")
_NOT_A_PRICE = re.compile(r"date|time|name|change|chg|vol|size|shares|percent|pct|(^|_)cap(_|$)")
_NUMERIC = re.compile(
    r"vol|size|shares|lot|qty|quantity|count|tier|leverage|year|change|chg|percent|pct|cap|weight"
    r"|open|high|low|bid|ask|price|clos|last|range"
)

_LOOKS_LIKE_A_PRICE = re.compile(r"\$\s*\d[\d,.]*|\d[\d,.]*[.,]\d+")
_THOUSANDS = re.compile(r"\$?\s*[1-9]\d?\d?,\d{3}(\.\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"\$?\s*(\d+|\d{1,3}(\.\d{3})+),\d+", re.ASCII)
_NUMBER = re.compile(r"\$?\d+(\.\d+)?", re.ASCII)


def warn_of_possible_misreadings(table: ListTable) -> None:
    """Log a warning for each column or row that may not have been read as its author meant."""
    _warn_of_unread_closes(table)
    _warn_of_other_unread_columns(table)
    if table.delimiter == ",":
        _warn_of_split_prices(table)
    _warn_of_unknown_codes(table)


def _warn_of_unread_closes(table: ListTable) -> None:
    """Warn of each unread column that looks as if it holds the previous close."""
    has_close = "previous_close" in table.columns
    for index in table.unread():
        heading = table.headings[index]
        key = heading_key(heading)
        label = show(heading) if heading else f"column {index + 1}"
        if _NOT_A_PRICE.search(key) or "%" in heading:
            continue
        is_named_as_price = _CLOSE.search(key) or _PRICE.search(key)
        if has_close and is_named_as_price:
            used = show(table.headings[table.columns.index("previous_close")])
            log.warning(
                "%s: the close is read from %s, and %s is not read", table.name, used, label
            )
        elif not has_close and (is_named_as_price or _holds_prices(table.rows, index)):
            hint = "name the column Close to have it read"
            log.warning("%s: no symbol gets a close from %s; %s", table.name, label, hint)


def _holds_prices(rows: Sequence[SymbolRow], index: int) -> bool:
    """Return whether most of a column's cells look like prices, whatever its heading says."""
    cells = [row.cell(index) for row in rows[:ROWS_SAMPLED_MAX] if row.cell(index)]
    prices = [cell for cell in cells if _could_be_a_price(cell)]
    return 2 * len(prices) > len(cells)


def _could_be_a_price(cell: str) -> bool:
    return bool(_LOOKS_LIKE_A_PRICE.fullmatch(cell[:40]) or _NUMBER.fullmatch(cell))


def _warn_of_other_unread_columns(table: ListTable) -> None:
    """Warn of each unread column that looks as if it holds the LULD tier or the exchange."""
    for index in table.unread():
        heading = table.headings[index]
        key = heading_key(heading)
        if "tier" in key and "luld_tier" not in table.columns:
            hint = "name the column LULD Tier to have it read"
            log.warning(
                "%s: no symbol gets price bands from %s; %s", table.name, show(heading), hint
            )
        elif key in ("exchange", "exch", "market", "venue", "mic"):
            log.warning(
                "%s: %s is not read, so a symbol with no Market Category is taken as listed on "
                "Nasdaq; name the column Listing Exchange to have it read",
                table.name,
                show(heading),
            )


def _warn_of_split_prices(table: ListTable) -> None:
    """Warn of the rows in which an unquoted comma, as in $5,432.10, may have changed a price."""
    warnings = []
    for index, key in enumerate(table.columns):
        if key and keys(Listing)[key].hint == Dollars:
            for row in table.rows:
                if number := _split_number(table, row, index):
                    hint = f"if {show(number)} is one number, put quotes around it"
                    warnings.append(f"{row.where}: {key} is read as {row.cell(index)}; {hint}")
    for warning in warnings[:ROWS_NAMED_MAX]:
        log.warning("%s", warning)
    if len(warnings) > ROWS_NAMED_MAX:
        left_out = len(warnings) - ROWS_NAMED_MAX
        log.warning("%s: and so for %s more rows", table.name, f"{left_out:,}")


def _split_number(table: ListTable, row: SymbolRow, index: int) -> str | None:
    """Return the number that an unquoted comma may have cut in two, or None if there is no sign.

    `index` is the column of a price. The number is that price joined to the next cell, or else two
    earlier cells joined.
    """
    price = row.cell(index)
    following = row.cell(index + 1)
    if not (price and _NUMBER.fullmatch(following)):
        return None
    # Nothing shows a split if the row fits its headings and a number belongs after the price.
    if len(row.cells) > len(table.headings):
        is_out_of_place = True
    else:
        is_out_of_place = not _NUMERIC.search(heading_key(table.headings[index + 1]))
    pair = f"{price},{following}"
    if _THOUSANDS.fullmatch(pair):
        # In `$5,100`, the 100 is likelier to be a round lot.
        is_dollars_and_cents = "." in following or (price[0] == "$" and following != "100")
        return pair if is_out_of_place or is_dollars_and_cents else None
    if not is_out_of_place:
        return None
    if _DECIMAL_COMMA.fullmatch(pair):
        return pair
    for earlier in range(index):  # A split there would have pushed another cell into the price.
        pair = f"{row.cell(earlier)},{row.cell(earlier + 1)}"
        if _THOUSANDS.fullmatch(pair):
            return pair
    return None


def _warn_of_unknown_codes(table: ListTable) -> None:
    """Warn once of each market category or financial status that is newer than our tables."""
    for key in CODE_KEYS:
        seen = set()
        for row in table.rows:
            letter = row.keys.get(key)
            if is_unknown_code(key, letter) and letter not in seen:
                seen.add(letter)
                effect = "is published as it is"
                if key == "market_category":
                    effect = "is taken as listed on another exchange"
                log.warning("%s: %s = %s is unknown, and %s", row.where, key, show(letter), effect)
