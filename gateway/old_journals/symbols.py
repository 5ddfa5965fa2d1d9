"""Reads a scenario's symbols as releases 0.1 and 0.2 did, to match the journals that they kept."""

from msgspec.structs import replace

from ...engine.listing import Listing
from ..config.symbol_list import SymbolList, SymbolReader, parse_table

# The letters that those releases knew
MARKET_CATEGORIES = "QGSNAPMZV"
FINANCIAL_STATUSES = "NDEQSGHJKC"


class OldSymbolReader(SymbolReader):
    """The symbol reader of releases 0.1 and 0.2."""

    def read_list(self, text: str, name: str) -> SymbolList:
        """Read a symbol list as it is written, without correcting spellings or exchanges."""
        return SymbolList(parse_table(text, name).rows, feed_spellings={})

    def from_capture(self, listing: Listing) -> Listing:
        """Return a capture's listing with blanks for the letters that were unknown then."""
        if listing.market_category not in MARKET_CATEGORIES:
            listing = replace(listing, market_category=" ")
        if listing.financial_status not in FINANCIAL_STATUSES:
            listing = replace(listing, financial_status=" ")
        return listing
