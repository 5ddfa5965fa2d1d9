"""Loads the optional compiled scanner, which runs the capture reader's innermost loops in C.

Each caller tests `scanner.is_compiled`, and otherwise does the same work in Python. The two give
the same results, so the choice affects only speed.
"""

import os
from importlib.util import find_spec

from .layouts import scanner_layouts

PURE_PYTHON_VARIABLE = "HALTCROSS_PURE_PYTHON"

is_compiled = False
_why_not_compiled = ""

if os.environ.get(PURE_PYTHON_VARIABLE, "") not in ("", "0"):
    _why_not_compiled = f"{PURE_PYTHON_VARIABLE} is set"
elif not find_spec("._compiled", __name__):
    _why_not_compiled = "the install could not build the compiled one, which needs a C compiler"
else:
    try:
        from . import _compiled as compiled
    except ImportError as error:
        _why_not_compiled = f"the compiled one does not load: {error}"
    else:
        for letter, offsets in scanner_layouts().items():
            compiled.set_layout(letter, **offsets)
        is_compiled = True

__all__ = ["compiled", "describe", "is_compiled"]


def describe() -> str:
    """Return which scanner is in use, and the reason if it is not the compiled one."""
    return "compiled" if is_compiled else f"Python ({_why_not_compiled})"
