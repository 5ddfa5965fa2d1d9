"""Parses TOML as people type it, within limits that keep a small file from costing much."""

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

_UNICODE_SPACES = "\xa0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff"
_UNICODE_SPACE = re.compile(f"[{_UNICODE_SPACES}]")
_OTHER_NON_ASCII = re.compile(f"[^\0-\x7f{_UNICODE_SPACES}]")
_CURLY_OPENING_QUOTES = "\u2018\u201c"

# Strings and comments come first, so that nothing inside one is taken for a time. One that is not
# closed runs to the end, and no part backtracks, so the text is passed over once.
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
    """Return the table in a TOML text, or raise an `InvalidError` that calls the file `name`.

    Decimals stay exact, and a bare time may be 9:30 or 13:30, which TOML 1.0 does not allow.
    """
    cleaned = text if text.isascii() else _with_plain_spaces(text)
    try:
        table = tomllib.loads(_check_and_quote_times(cleaned, name), parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        hint = _hint_about_characters(text) or _hint_about_line(cleaned, str(error))
        raise InvalidError(f"{name}: not valid TOML: {str(error)[:200]}{hint}") from None
    if isinstance(text, GuessedText) and (line := _line_of_non_ascii_string(text)):
        log.warning("%s: line %d may be garbled: %s", name, line, NOT_UTF_8)
    return table


def _code_spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each stretch of the text that is outside strings and comments."""
    start = 0
    for token in _TOKEN.finditer(text):
        if token.lastgroup in ("string", None):  # A comment is the only token with no group.
            yield start, token.start()
            start = token.end()
    yield start, len(text)


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _with_plain_spaces(text: str) -> str:
    """Return the text with a plain space for each Unicode one outside strings and comments.

    Text that is copied from a web page or a chat brings such spaces with it.
    """
    pieces = []
    copied_to = 0
    for start, end in _code_spans(text):
        pieces.append(text[copied_to:start])
        pieces.append(_UNICODE_SPACE.sub(" ", text[start:end]))
        copied_to = end
    return "".join(pieces)


def _hint_about_characters(text: str) -> str:
    """Return advice on the first non-ASCII character outside strings and comments, if any."""
    if text.isascii():
        return ""
    for start, end in _code_spans(text):
        match = _OTHER_NON_ASCII.search(text, start, end)
        if not match:
            continue
        character = match[0]
        if character in _CURLY_OPENING_QUOTES:
            return "; use straight quotes, not curly ones"
        if isinstance(text, GuessedText):
            return f"; {NOT_UTF_8}"
        label = unicodedata.name(character, ascii(character))
        return f"; line {_line_at(text, match.start())} has the character {label} outside quotes"
    return ""


def _hint_about_line(text: str, error: str) -> str:
    """Return advice on a backslash or an unquoted word in the line that `error` names, if any."""
    place = re.search(r"at line (\d+)", error)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1][:WORD_CHARACTERS_MAX]
    if "\\" in line and re.match("Invalid hex|Unescaped|Escaped", error):
        return "; put a path with backslashes in single quotes, or write it with /"
    code = " ".join(line[start:end] for start, end in _code_spans(line))
    unquoted = re.search(r"=\s*(?!true\b|false\b)([A-Za-z$][\w.$-]{0,40})", code, re.ASCII)
    if not unquoted:
        return ""
    word = unquoted[1]
    if word.lower() in ("true", "false"):
        return f"; write {word.lower()}"
    return f'; write "{word}", with the quotes'


def _line_of_non_ascii_string(text: str) -> int | None:
    """Return the line number of the first quoted string that is not all ASCII, if there is one."""
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "string" and not token[0].isascii():
            return _line_at(text, token.start())
    return None


def _check_and_quote_times(text: str, name: str) -> str:
    """Return the text with each bare time in quotes. Refuse deep nesting or a long word."""
    depth = 0  # Of open brackets
    dots = 0  # In the dotted key that is being read

    def rewrite(token: re.Match[str]) -> str:
        nonlocal depth, dots
        kind = token.lastgroup
        written = token[0]
        if kind == "time":
            dots = 0
            return f'{token["before"]}"{token["time"]}"'
        if kind == "mark":
            if written in "[{":
                depth += 1
            elif written in "]}":
                depth = max(0, depth - 1)
            dots = dots + 1 if written == "." else 0
        if kind == "word" and len(written) > WORD_CHARACTERS_MAX:
            excess = f"a key or a number is over the limit of {WORD_CHARACTERS_MAX:,} characters"
        elif depth > DEPTH_MAX or dots >= DEPTH_MAX:
            excess = f"tables or lists are nested beyond the limit of {DEPTH_MAX}"
        else:
            return written
        raise InvalidError(f"{name}: line {_line_at(text, token.start())}: {excess}")

    return _TOKEN.sub(rewrite, text)
