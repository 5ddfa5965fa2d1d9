"""TOML as people type it, within limits that keep a small file from costing much."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from ...engine.errors import InvalidError

DEPTH_MAX = 32  # Of brackets, and of the parts of a dotted key
WORD_CHARACTERS_MAX = 1000  # Of a bare key or a number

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
    try:
        return tomllib.loads(_checked(text, name), parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        hint = "; use straight quotes, not curly ones" * bool(
            re.search("=[ \t]*+[\u2018\u201c]", text)
        )
        raise InvalidError(f"{name}: not valid TOML: {str(error)[:200]}{hint}") from None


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
