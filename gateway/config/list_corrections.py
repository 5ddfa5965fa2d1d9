"""Gives a list's rows the symbols and listing exchanges that Nasdaq's feed would give them."""

import logging

from ...engine.listing import NASDAQ_CATEGORIES, as_on_the_feed
from .list_table import FEED_SYMBOL, LISTING_EXCHANGES, ListTable, heading_key
from .symbology import ambiguous_suffixes, feed_symbol
from .tables import show

log = logging.getLogger(__name__)

# Each exchange's market category, by its names and its ISO 10383 code
EXCHANGE_NAMES = {
    "Q": "nasdaq xnas nasdaqgs xngs nasdaqglobalselect nasdaqglobalselectmarket",
    "G": "nasdaqgm xnms nasdaqglobalmarket",
    "S": "nasdaqcm xncm nasdaqcapitalmarket",
    "N": "nyse xnys newyorkstockexchange",
    "A": "nyseamerican nysemkt amex xase",
    "P": "nysearca arca arcx",
    "M": "nysetexas nysechicago xchi",
    "Z": "cboe cboebzx bzx bats",
    "V": "iex iexg",
    "F": "txse texasstockexchange",
}
CATEGORIES = {name: letter for letter, names in EXCHANGE_NAMES.items() for name in names.split()}


def read_listing_exchanges(table: ListTable) -> None:
    """Set the market category from the listing exchange, in each row that has none.

    `nasdaqtraded.txt` gives a Market Category only for the stocks that Nasdaq lists.
    """
    index, unknown = table.find(*LISTING_EXCHANGES), set[str]()
    for row in table.rows:
        if (cell := row.cell(index)) and "market_category" not in row.keys:
            if len(cell) == 1 and cell.isascii() and cell.isalpha():
                row.keys["market_category"] = cell.upper()
            elif letter := CATEGORIES.get(heading_key(cell).replace("_", "")):
                row.keys["market_category"] = letter
            elif cell not in unknown and len(unknown) < len(EXCHANGE_NAMES):
                unknown.add(cell)
                effect = "so its symbols are taken as listed on Nasdaq; give its one-letter code"
                log.warning("%s: the exchange %s is unknown, %s", row.where, show(cell), effect)
        if row.keys.get("market_category", "Q") not in NASDAQ_CATEGORIES:
            row.keys.setdefault("financial_status", " ")  # As on the real feed


def respell_symbols(table: ListTable) -> dict[str, str]:
    """Spell each symbol as the feed does. Returns the new spellings by the list's own."""
    own_column, feed_column = table.columns.index("symbol"), table.find(FEED_SYMBOL)
    if own_column == feed_column:
        return {}
    taken = {row.keys["symbol"] for row in table.rows}
    ambiguous = ambiguous_suffixes(
        taken,
        is_act=table.find("act_symbol") == own_column or table.find("nasdaq_traded") is not None,
        is_screener=table.find("last_sale", "lastsale") is not None,
    )
    respelt, translated = {}, []
    for row in table.rows:
        symbol, given = row.keys["symbol"], row.cell(feed_column)
        if given.upper() == symbol or (given.isupper() and given not in ("N/A", "#N/A", "NULL")):
            spelt = as_on_the_feed(given.upper())
        else:
            spelt, given = feed_symbol(symbol, ambiguous), ""
        if spelt == symbol:
            continue
        if spelt in taken:
            why = f"since another row is the feed's {show(spelt)}"
            log.warning("%s: %s keeps its spelling, %s", row.where, show(symbol), why)
            continue
        taken.add(spelt)
        row.keys["symbol"] = respelt[symbol] = spelt
        if not given:
            translated.append(symbol)
    if translated:
        first = translated[0]
        text = f"{show(first)} is listed as {show(respelt[first])}, as Nasdaq's feed spells it"
        if len(translated) > 1:
            text += f", and so are {len(translated) - 1:,} more symbols with a suffix"
        log.warning("%s: %s", table.name, text)
    return respelt
