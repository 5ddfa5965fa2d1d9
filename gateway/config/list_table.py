"""A symbol list as it was read: its headings, and each row's cells and keys."""

import re
from typing import Any, NamedTuple

# The columns that correct a row's symbol and market category, and so give no key of their own
FEED_SYMBOL = "nasdaq_symbol"
LISTING_EXCHANGES = "listing_exchange", "primary_exchange", "listing_market", "primary_market"


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


class Row(NamedTuple):
    where: str
    cells: list[str]
    keys: dict[str, Any]  # Those of a `Listing`

    def cell(self, index: int | None) -> str:
        return "" if index is None or index >= len(self.cells) else self.cells[index]


class ListTable(NamedTuple):
    name: str
    delimiter: str
    headings: list[str]
    columns: list[str | None]  # The key that each heading gives, if any
    rows: list[Row]

    def find(self, *wanted: str) -> int | None:
        """Return the index of the first column whose heading has one of those keys."""
        return next((n for n, x in enumerate(self.headings) if heading_key(x) in wanted), None)

    def unread(self) -> list[int]:
        read = self.find(FEED_SYMBOL), self.find(*LISTING_EXCHANGES)
        return [n for n, key in enumerate(self.columns) if not key and n not in read]
