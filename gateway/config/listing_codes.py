"""Keeps a listing's code letters that are newer than our tables.

Nasdaq adds a market category for each new exchange, so a symbol list or a capture may hold one
that `Listing` does not offer. A letter that someone types is still checked against the table.
"""

from typing import Any

from ...engine.listing import Listing
from .tables import choices, keys

CODE_KEYS = "market_category", "financial_status"


def is_unknown_code(key: str, value: object) -> bool:
    """Return whether `value` is a single letter or digit that `Listing` lacks for that key."""
    if not (isinstance(value, str) and len(value) == 1 and value.isascii() and value.isalnum()):
        return False
    return value not in choices(keys(Listing)[key].hint)


def pop_unknown_codes(table: dict[str, Any]) -> dict[str, str]:
    """Remove and return a listing's unknown letters, to be set once the rest is checked."""
    return {key: table.pop(key) for key in CODE_KEYS if is_unknown_code(key, table.get(key))}
