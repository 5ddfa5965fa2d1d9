"""Formats ITCH messages for `decode` several times as fast as the code for any message can.

Each type of message gets a template. Whole numbers go straight into it, and the text for any other
value is worked out once by the general code, and then looked up.
"""

from collections.abc import Callable
from functools import cache
from typing import cast

from construct import FormatField
from msgspec.structs import astuple

from ...gateway.translation.describe import (
    NOT_DESCRIBED,
    PRICE_TEXTS,
    field_word,
    json_value,
    value_for_people,
)
from ...protocol import itch
from ...protocol.compiler import Memo
from ...protocol.fields import Int48ub
from ...protocol.message import Field, fields, letter
from .csv_cells import quoted, text_cell

TEXT_CELLS = Memo(lambda text: quoted(text_cell(text)))
INDEX_TEXTS = Memo(lambda level: json_value(level, "index"))

Formatter = Callable[[itch.FeedMessage], str]
# For messages that are known to be well-formed ITCH
decode_feed = cast(Callable[[bytes], itch.FeedMessage], itch.decode)


def _is_whole_number(field: Field) -> bool:
    return field.construct is Int48ub or isinstance(field.construct, FormatField)


def _formatter(template: str, texts_by_index: dict[int, Memo]) -> Formatter:
    """Return a function that fills a `%` template with a message's fields, some of them as text."""
    lookups = list(texts_by_index.items())

    def format_message(message: itch.FeedMessage) -> str:
        values = list(astuple(message))
        for index, texts in lookups:
            values[index] = texts[values[index]]
        return template % tuple(values)

    return format_message


@cache
def _words(name: str, unit: str | None) -> Memo:
    """Return what `describe` adds to its line for each value of a field."""
    return Memo(lambda value: field_word(name, value_for_people(value, unit)))


def _describer(kind: type[itch.FeedMessage]) -> Formatter:
    """Return a function that gives what `describe` gives, for one type of message."""
    template = f"{letter(kind)} {kind.__name__}"
    texts_by_index = {}
    for index, field in enumerate(fields(kind)):
        if field.name in NOT_DESCRIBED:
            template += "%.0s"  # Takes the value, and prints none of it
        elif field.unit == "price":
            template += f" {field.name}=%s"
            texts_by_index[index] = PRICE_TEXTS
        elif _is_whole_number(field) and not field.unit:
            template += f" {field.name}=%d"
        else:
            template += "%s"
            texts_by_index[index] = _words(field.name, field.unit)
    return _formatter(template, texts_by_index)


DESCRIBERS = Memo(_describer)  # By message class


@cache
def row_formatter(kind: type[itch.FeedMessage]) -> Formatter:
    """Return a function that gives a message's fields as `CsvPrinter`'s cells, with commas."""
    texts_by_index = {}
    for index, field in enumerate(fields(kind)):
        if field.unit == "price":
            texts_by_index[index] = PRICE_TEXTS
        elif field.unit == "index":
            texts_by_index[index] = INDEX_TEXTS
        elif not _is_whole_number(field):
            texts_by_index[index] = TEXT_CELLS
    return _formatter(",".join(["%s"] * len(fields(kind))), texts_by_index)
