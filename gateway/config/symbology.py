"""Translates other people's symbol suffixes into those of Nasdaq's feed.

The source is Nasdaq's table "Ticker Symbol Convention", which sets the CQS, CMS and ACT suffixes
beside the feed's. The screener's are from its own downloads.
"""

import re
from collections.abc import Iterable

# Each pattern matches one part of a suffix, after slashes and spaces have become dots.
SUFFIX_PARTS = [
    (r"(?:[$^]|-P|\.PR\.?)([A-Z])(?=$|\.|CL|CV|WD|WI|w)", r"-\1"),  # A series of preferred stock
    (r"p([A-Z]?)", r"-\1"),
    (r"(?:\.PR|-PR$)", "-"),
    (r"[.-]W[ST]\.?([A-Z])$", r"+\1"),  # A class of warrants
    (r"[.-]W[ST]", "+"),
    (r"[.-]RT|r", "^"),  # Rights
    (r"(?:\.UN?|-UN)$", "="),  # Units
    (r"\.?WI|w", "#"),  # When issued
    (r"\.?WD", "$"),  # When distributed
    (r"\.?CL", "*"),  # Called
    (r"\.?CV", "%"),  # Convertible
    (r"\.EC", "!"),  # Emerging Company Marketplace
    (r"\.PP", "@"),  # Partly paid
    (r"\.TEST", "~"),
    (r"(\.[A-Z])", r"\1"),  # A class of shares
]

# These suffixes mean something else on the feed, so the rest of the list must show its convention.
ACT_SUFFIXES = {"$": "-", ".W": "+", ".R": "^"}
SCREENER_SUFFIXES = {"^": "-"}

_PARTS = [(re.compile(pattern), spelling) for pattern, spelling in SUFFIX_PARTS]
_ROOT_AND_SUFFIX = re.compile(r"([A-Z][A-Z0-9]{0,7})([^A-Z0-9].{0,11})")


def ambiguous_suffixes(
    symbols: Iterable[str], *, is_act: bool, is_screener: bool
) -> dict[str, str]:
    """Return the feed's spelling of each suffix whose meaning depends on the list's convention.

    `is_act` and `is_screener` say that the headings are those of a list of ACT symbols or of
    Nasdaq's stock screener. The symbols themselves may also show the convention.
    """
    # The mark that this list puts before a preferred series, as in ABR$D or ABR^D
    marks = {symbol[-2] for symbol in symbols if re.fullmatch(r"[A-Z]+[$^][A-Z]", symbol)}
    suffixes: dict[str, str] = {}
    if is_act or "$" in marks:
        suffixes |= ACT_SUFFIXES
    if is_screener or "^" in marks:
        suffixes |= SCREENER_SUFFIXES
    return suffixes


def feed_symbol(symbol: str, ambiguous: dict[str, str]) -> str:
    """Return the symbol as the feed spells it, or unchanged if its suffix is not understood.

    `ambiguous` is what `ambiguous_suffixes` returned for the symbol's list.
    """
    match = _ROOT_AND_SUFFIX.fullmatch(symbol)
    if not match:
        return symbol
    root, suffix = match.groups()
    if suffix in ambiguous:
        return root + ambiguous[suffix]
    translated = root
    while suffix:
        for pattern, spelling in _PARTS:
            if part := pattern.match(suffix):
                translated += part.expand(spelling)
                suffix = suffix[part.end() :]
                break
        else:  # No pattern fits the rest of the suffix.
            return symbol
    return translated
