"""TOML as people type it, within limits that keep a small file from costing much."""

import logging
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ...engine.errors import InvalidError
from .text import GuessedText

log = logging.getLogger(__name__)

DEPTH_MAX = 32  # Of brackets, and of the parts of a dotted key
WORD_CHARACTERS_MAX = 1000  # Of a bare key or a number
NOT_UTF_8 = "the file is not UTF-8, so it was read as Western (Windows-1252). Save it as UTF-8"

_SPACES = "\xa0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff"
_ODD_SPACE, _ODD_SIGN = re.compile(f"[{_SPACES}]"), re.compile(f"[^\0-\x7f{_SPACES}]")

# Strings and comments come first, so that nothing inside one is taken for a time. One that is not
# closed runs to the end, and no part gives anything back, so the text is passed over once.
_TOKEN = re.compile(
    r"""
    (?P<string> "{3} (?: [^"\\]++ | \\. | "(?!"{2}) )*+ "{0,5}
              | '{3} (?: [^']++ | '(?!'') )*+ '{0,5}
              | " (?: [^"\\\n]++ | \\. )*+ "?  |  ' [^'\n]*+ '? )
    | \#[^\n]*+
    | (?P<before> =[ \t]*+ ) (?P<time> \d{1,2}:\d\d (?: :\d\d (?: \.\d++ )? )? ) (?![\d:])
    | (?P<word> [\w-]++ )
    | (?P<mark> [][{}.=,\n] )
    """,
    re.DOTALL | re.VERBOSE,
)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Decimals stay exact, and a bare time may be 9:30 or 13:30, which TOML 1.0 does not allow."""
    usual = text if text.isascii() else _with_plain_spaces(text)
    try:
        table = tomllib.loads(_checked(usual, name), parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        hint = _hint(text) or _hint_at(usual, str(error))
        raise InvalidError(f"{name}: not valid TOML: {str(error)[:200]}{hint}") from None
    if isinstance(text, GuessedText) and (line := _line_of_foreign_text(text)):
        log.warning("%s: line %d may be garbled: %s", name, line, NOT_UTF_8)
    return table


def _outside_strings(text: str) -> Iterator[tuple[int, int]]:
    """And outside comments."""
    start = 0
    for token in _TOKEN.finditer(text):
        if token.lastgroup in ("string", None):
            yield start, token.start()
            start = token.end()
    yield start, len(text)


def _with_plain_spaces(text: str) -> str:
    """Text that is copied from a web page or a chat brings other spaces with it."""
    pieces: list[str] = []
    reached = 0
    for start, end in _outside_strings(text):
        pieces += text[reached:start], _ODD_SPACE.sub(" ", text[start:end])
        reached = end
    return "".join(pieces)


def _hint(text: str) -> str:
    spans = () if text.isascii() else _outside_strings(text)
    found = next(filter(None, (_ODD_SIGN.search(text, *span) for span in spans)), None)
    if not found:
        return ""
    if found[0] in "\u2018\u201c":
        return "; use straight quotes, not curly ones"
    if isinstance(text, GuessedText):
        return f"; {NOT_UTF_8}"
    line, sign = text.count("\n", 0, found.start()) + 1, unicodedata.name(found[0], ascii(found[0]))
    return f"; line {line} has the character {sign} outside quotes"


def _hint_at(text: str, error: str) -> str:
    """By the line that `tomllib` names."""
    if not (place := re.search(r"at line (\d+)", error)):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:WORD_CHARACTERS_MAX]
    if "\\" in line and re.match("Invalid hex|Unescaped|Escaped", error):
        return "; put a path with backslashes in single quotes, or write it with /"
    code = " ".join(line[start:end] for start, end in _outside_strings(line))
    if not (bare := re.search(r"=\s*(?!true\b|false\b)([A-Za-z$][\w.$-]{0,40})", code, re.ASCII)):
        return ""
    if bare[1].lower() in ("true", "false"):
        return f"; write {bare[1].lower()}"
    return f'; write "{bare[1]}", with the quotes'


def _line_of_foreign_text(text: str) -> int | None:
    strings = (x for x in _TOKEN.finditer(text) if x.lastgroup == "string" and not x[0].isascii())
    return next((text.count("\n", 0, each.start()) + 1 for each in strings), None)


def _checked(text: str, name: str) -> str:
    """With its times in quotes."""
    depth = dots = 0

    def rewrite(token: re.Match[str]) -> str:
        nonlocal depth, dots
        kind, found = token.lastgroup, token[0]
        if kind == "time":
            dots = 0
            return f'{token["before"]}"{token["time"]}"'
        if kind == "mark":
            depth = max(0, depth + (found in "[{") - (found in "]}"))
            dots = dots + 1 if found == "." else 0
        if kind == "word" and len(found) > WORD_CHARACTERS_MAX:
            excess = f"a key or a number is over the limit of {WORD_CHARACTERS_MAX:,} characters"
        elif depth > DEPTH_MAX or dots >= DEPTH_MAX:
            excess = f"tables or lists are nested beyond the limit of {DEPTH_MAX}"
        else:
            return found
        line = text.count("\n", 0, token.start()) + 1
        raise InvalidError(f"{name}: line {line}: {excess}")

    return _TOKEN.sub(rewrite, text)
