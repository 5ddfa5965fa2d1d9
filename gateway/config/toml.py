"""TOML as people type it."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from ...engine.errors import InvalidError

# Strings and comments come first, so that nothing inside one is taken for a time.
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
    r"|(?P<before>=[ \t]*)(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?)(?![\d:])",
    re.DOTALL,
)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Decimals stay exact, and a bare time may be 9:30 or 13:30, which TOML 1.0 does not allow."""
    quoted = _TOKEN.sub(lambda m: f'{m["before"]}"{m["time"]}"' if m["time"] else m[0], text)
    try:
        return tomllib.loads(quoted, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        hint = "; use straight quotes, not curly ones" * bool(
            re.search("=\\s*[\u2018\u201c]", text)
        )
        raise InvalidError(f"{name}: not valid TOML: {error}{hint}") from None
