"""A symbol list as it was read: its headings, and each row's cells and keys."""

import re
from typing import Any, NamedTuple

# The columns that correct a row's symbol and market category, and so give no key of their own
FEED_SYMBOL = "nasdaq_symbol"
LISTING_EXCHANGES = "listing_exchange", "primary_exchange", "listing_market", "primary_market"


def heading_key(heading: str) -> str:
    """Return a heading in the form in which it is compared: `Last Sale` gives `last_sale`."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


class SymbolRow(NamedTuple):
    """One symbol's line in a list."""

    where: str  # The file and the line, for messages
    cells: list[str]  # As they were written
    keys: dict[str, Any]  # What the cells give for the keys of a `Listing`

    def cell(self, index: int | None) -> str:
        """Return the text in a column, or "" if `index` is None or the row is too short."""
        return "" if index is None or index >= len(self.cells) else self.cells[index]


class ListTable(NamedTuple):
    """A symbol list's file, cut into headings and rows."""

    name: str
    delimiter: str
    headings: list[str]
    columns: list[str | None]  # The key of a `Listing` that each heading gives, if any
    rows: list[SymbolRow]

    def find(self, *wanted: str) -> int | None:
        """Return the index of the first column whose `heading_key` is in `wanted`, or None."""
        for index, heading in enumerate(self.headings):
            if heading_key(heading) in wanted:
                return index
        return None

    def unread(self) -> list[int]:
        """Return the indexes of the columns that neither give a key nor correct one."""
        correcting = self.find(FEED_SYMBOL), self.find(*LISTING_EXCHANGES)
        return [
            index for index, key in enumerate(self.columns) if not key and index not in correcting
        ]
