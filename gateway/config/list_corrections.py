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
UNKNOWN_EXCHANGES_NAMED_MAX = 10
PLACEHOLDERS = "N/A", "#N/A", "NULL"  # What a spreadsheet writes in a cell with no value


def read_listing_exchanges(table: ListTable) -> None:
    """Set the market category from the listing exchange, in each row that has none.

    `nasdaqtraded.txt` gives a Market Category only for the stocks that Nasdaq lists. A stock that
    is listed elsewhere also gets a blank financial status, unless the row gives one.
    """
    column = table.find(*LISTING_EXCHANGES)
    unknown: set[str] = set()
    for row in table.rows:
        exchange = row.cell(column)
        if exchange and "market_category" not in row.keys:
            if category := _category_of(exchange):
                row.keys["market_category"] = category
            elif exchange not in unknown and len(unknown) < UNKNOWN_EXCHANGES_NAMED_MAX:
                unknown.add(exchange)
                effect = "so its symbols are taken as listed on Nasdaq; give its one-letter code"
                log.warning("%s: the exchange %s is unknown, %s", row.where, show(exchange), effect)
        if row.keys.get("market_category", "Q") not in NASDAQ_CATEGORIES:
            row.keys.setdefault("financial_status", " ")  # As on the real feed


def _category_of(exchange: str) -> str | None:
    """Return the market category of an exchange that is given by its letter, name or code."""
    if len(exchange) == 1 and exchange.isascii() and exchange.isalpha():
        return exchange.upper()
    return CATEGORIES.get(heading_key(exchange).replace("_", ""))


def respell_symbols(table: ListTable) -> dict[str, str]:
    """Change each row's symbol to the feed's spelling, and return a map from old to new.

    A row's NASDAQ Symbol column decides, if it has one. Otherwise we translate the suffix, and
    log a warning. A symbol is left alone if another row already has its new spelling.
    """
    symbol_column = table.columns.index("symbol")
    feed_column = table.find(FEED_SYMBOL)
    if symbol_column == feed_column:
        return {}
    symbols_in_use = {row.keys["symbol"] for row in table.rows}
    ambiguous = ambiguous_suffixes(
        symbols_in_use,
        is_act=table.find("act_symbol") == symbol_column or table.find("nasdaq_traded") is not None,
        is_screener=table.find("last_sale", "lastsale") is not None,
    )
    spellings = {}
    translated = []  # The symbols whose new spelling is ours, and not the list's
    for row in table.rows:
        symbol = row.keys["symbol"]
        given = row.cell(feed_column)
        is_given = given.upper() == symbol or (given.isupper() and given not in PLACEHOLDERS)
        spelling = as_on_the_feed(given.upper()) if is_given else feed_symbol(symbol, ambiguous)
        if spelling == symbol:
            continue
        if spelling in symbols_in_use:
            why = f"since another row is the feed's {show(spelling)}"
            log.warning("%s: %s keeps its spelling, %s", row.where, show(symbol), why)
            continue
        symbols_in_use.add(spelling)
        row.keys["symbol"] = spelling
        spellings[symbol] = spelling
        if not is_given:
            translated.append(symbol)
    if translated:
        first = translated[0]
        text = f"{show(first)} is listed as {show(spellings[first])}, as Nasdaq's feed spells it"
        if len(translated) > 1:
            text += f", and so are {len(translated) - 1:,} more symbols with a suffix"
        log.warning("%s: %s", table.name, text)
    return spellings
