"""A message in a form for people: decimal prices, times of day, and text that is safe to show."""

import unicodedata
from functools import cache, lru_cache
from typing import Annotated, Any, get_origin

from construct import FormatField
from msgspec.structs import asdict

from ...engine.commands import Command
from ...engine.prices import decimal
from ...engine.times import SECOND, format_time
from ...protocol import ouch50
from ...protocol.captures.detect import decode
from ...protocol.compiler import Memo
from ...protocol.errors import DecodeError
from ...protocol.fields import Int48ub, Text
from ...protocol.message import Message, Unknown, fields
from ...protocol.ouch50.appendage import TAGS
from ...protocol.session import LoginAttempt
from ..config.commands import name_of
from ..config.tables import accepted_values, keys

MASK = "********"
HEX_BYTES_MAX = 64
NOT_DESCRIBED = "timestamp", "tracking_number"
PRICE_TEXTS = Memo(lambda price: "market" if price == ouch50.MARKET_PRICE else decimal(price))


def time_of_day(time: int) -> str:
    """Return nanoseconds since midnight as HH:MM:SS with nine decimals."""
    seconds, fraction = divmod(time, SECOND)
    return f"{_hours_minutes_seconds(seconds)}.{str(fraction).zfill(9)}"  # Quicker than :09


@lru_cache(64)
def _hours_minutes_seconds(seconds: int) -> str:
    """Return HH:MM:SS. It is cached, since consecutive messages mostly share their second."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


@cache
def _fields_to_convert(kind: type[Message]) -> list[tuple[str, str | None]]:
    """Return the name and unit of each field that is neither a plain number nor plain text."""
    return [
        (name, unit)
        for name, field, unit in fields(kind)
        if unit in ("price", "index")
        or not (field is Int48ub or isinstance(field, FormatField | Text))
    ]


def values(message: Message) -> dict[str, Any]:
    """Return a message's fields by name, ready for JSON.

    Prices are decimal strings, and a password is masked.
    """
    if isinstance(message, Unknown):
        return {}
    by_name = asdict(message)
    for name, unit in _fields_to_convert(type(message)):
        by_name[name] = json_value(by_name[name], unit)
    if isinstance(message, LoginAttempt):
        by_name["password"] = MASK
    return by_name


def json_value(value: Any, unit: str | None) -> Any:
    """Return one field's value as JSON can hold it. An appendage becomes a dict by option name."""
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, tuple):
        return dict(_json_option(*option) for option in value)
    if unit == "price":
        return PRICE_TEXTS[value]
    if unit == "index":
        return f"{value // 10**8}.{value % 10**8:08}"
    return value


def _json_option(number: int, value: Any) -> tuple[str, Any]:
    """Return an OUCH 5.0 option's name and value. A value that was not understood is hex."""
    tag = TAGS.get(number)
    name = tag.name.lower() if tag else f"tag_{number}"
    if isinstance(value, bytes):
        return name, value.hex()
    return name, json_value(value, tag.unit if tag else None)


def printable(text: str) -> str:
    """Return text with everything but printable ASCII written as escapes."""
    return text if text.isascii() and text.isprintable() else ascii(text)[1:-1]


def one_line(text: str) -> str:
    """Escape control characters and line breaks, and keep text of any alphabet as it is."""
    if text.isprintable():
        return text
    return "".join(char if _is_safe_to_show(char) else printable(char) for char in text)


def _is_safe_to_show(character: str) -> bool:
    """Whether a character can be shown as it is.

    Python calls no-break spaces and joiners unprintable, but French, Persian and emoji need them.
    """
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in "\u200c\u200d"


def describe(message: Message) -> str:
    """Return a message as one line of `name=value` words, without its timestamp."""
    if isinstance(message, Unknown):
        return f"{printable(message.type)} (unknown type) {message.data[:HEX_BYTES_MAX].hex()}"
    words = [
        field_word(name, value)
        for name, value in _values_for_people(message).items()
        if name not in NOT_DESCRIBED
    ]
    return f"{message.type} {type(message).__name__}{''.join(words)}"


def field_word(name: str, value: Any) -> str:
    """Return a space and `name=value`, or nothing for a value that is blank."""
    if type(value) is int:
        return f" {name}={value}"
    if value in (None, "", " "):
        return ""
    text = printable(str(value))
    return f' {name}="{text}"' if " " in text else f" {name}={text}"


def value_for_people(value: Any, unit: str | None) -> Any:
    """Return one field's value as `describe` shows it: as in JSON, but with times spelt out."""
    if unit == "seconds":
        return time_of_day(value * SECOND)
    if unit == "time":
        return time_of_day(value)
    return json_value(value, unit)


def _values_for_people(message: Message) -> dict[str, Any]:
    """Return `values`, with options among the fields, and times and reject reasons spelt out."""
    by_name = values(message)
    by_name |= by_name.pop("appendage", None) or {}
    if isinstance(message, ouch50.Rejected) and message.reason in set(ouch50.RejectReason):
        by_name["reason"] = ouch50.RejectReason(message.reason).name
    for name, _, unit in fields(type(message)):
        if unit in ("seconds", "time") and name not in NOT_DESCRIBED:
            by_name[name] = value_for_people(by_name[name], unit)
    return by_name


def describe_bytes(protocol: str, inbound: bool, data: bytes) -> str:
    """Decode a message and describe it in one line. Bytes that do not decode are shown as hex."""
    try:
        return describe(decode(protocol, inbound, data)) if data else "(empty message)"
    except DecodeError as error:
        is_login = protocol == "soup" and data[:1] == b"L"  # Its bytes hold a password.
        shown = "" if is_login else f": {data[:HEX_BYTES_MAX].hex()}"
        return f"(malformed) {printable(str(error))}{shown}"


def describe_command(command: Command) -> str:
    """Return a command as `haltcross ctl` takes it, without arguments at their defaults."""
    words = [name_of(type(command))]
    for key in keys(type(command)).values():
        value = getattr(command, key.name)
        if value != key.default:
            words.append(f"{key.name}={one_line(_argument_text(value, key.hint))}")
    return " ".join(words)


def _argument_text(value: Any, hint: Any) -> str:
    """Return a command's argument as a user would type it. `hint` is its declared type."""
    unit = accepted_values(hint) if get_origin(hint) is Annotated else ""
    if unit.startswith(("price", "amount")):
        return "market" if value is None else decimal(value)
    if unit == "time" and isinstance(value, int):
        return format_time(value)
    if unit == "seconds" and isinstance(value, int):
        return f"{value / SECOND:g}"
    return str(value)
