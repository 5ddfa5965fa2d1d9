"""Checks values that were stored in the engine's own units, as strictly as typed ones."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import msgspec

from ...engine.prices import decimal
from ...engine.times import clock
from .tables import keys, show, typed

AS_TYPED: dict[str, Callable[[int], str]] = {"price": decimal, "amount": decimal, "time": clock}


def check_stored(value: Any, hint: Any = None, name: str = "") -> None:
    """`ValueError` names the first value that nobody could have typed."""
    if isinstance(value, msgspec.Struct):
        for key in keys(type(value)).values():
            check_stored(getattr(value, key.name), key.hint, key.name)
    elif get_origin(hint) is tuple:
        for each in value or ():
            check_stored(each, get_args(hint)[0], name)
    elif get_origin(hint) is Annotated and value is not None:
        kind = typed(hint)
        try:
            kind.read(AS_TYPED.get(kind.name, str)(value))
        except ValueError as error:
            raise ValueError(f"{name} = {show(value)}: {error}") from None
