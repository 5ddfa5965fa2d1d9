"""Checks values that were stored in the engine's own units, as strictly as typed ones."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import msgspec

from ...engine.prices import decimal
from ...engine.times import format_time
from .tables import keys, show, typed

# Turns a stored number back into the text that a user would type, by the name of its kind
AS_TYPED: dict[str, Callable[[int], str]] = {
    "price": decimal,
    "amount": decimal,
    "time": format_time,
}


def check_stored(value: Any, hint: Any = None, name: str = "") -> None:
    """Check a struct's fields, and raise `ValueError` at the first that nobody could have typed.

    Reading a stored struct checks its types but not their ranges, and the file may be damaged.
    The recursive calls pass `hint` and `name`, the type and name of the field that holds `value`.
    """
    if isinstance(value, msgspec.Struct):
        for key in keys(type(value)).values():
            check_stored(getattr(value, key.name), key.hint, key.name)
    elif get_origin(hint) is tuple:
        for item in value or ():
            check_stored(item, get_args(hint)[0], name)
    elif get_origin(hint) is Annotated and value is not None:
        kind = typed(hint)
        to_text = AS_TYPED.get(kind.name, str)
        try:
            kind.read(to_text(value))
        except ValueError as error:
            raise ValueError(f"{name} = {show(value)}: {error}") from None
