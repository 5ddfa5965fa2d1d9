"""A message in a form for people: decimal prices, times of day, and text that is safe to show."""

import unicodedata
from functools import cache, lru_cache
from typing import Annotated, Any, get_origin

from construct import FormatField
from msgspec.structs import asdict

from ...engine.commands import Command
from ...engine.prices import decimal
from ...engine.times import SECOND, clock
from ...protocol import ouch50, soup
from ...protocol.captures.detect import decode
from ...protocol.errors import DecodeError
from ...protocol.fields import Int48ub, Text
from ...protocol.message import Message, Unknown, fields
from ...protocol.ouch50.appendage import TAGS
from ..config.commands import name_of
from ..config.tables import accepted_values, keys

MASK = "********"
HEX_BYTES_MAX = 64


def time_of_day(time: int) -> str:
    seconds, fraction = divmod(time, SECOND)
    return f"{_second_of_day(seconds)}.{fraction:09}"


@lru_cache(64)
def _second_of_day(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


@cache
def _not_as_they_are(kind: type[Message]) -> list[tuple[str, str | None]]:
    """The fields that are neither plain numbers nor plain text."""
    return [
        (name, unit)
        for name, field, unit in fields(kind)
        if unit in ("price", "index")
        or not (field is Int48ub or isinstance(field, FormatField | Text))
    ]


def values(message: Message) -> dict[str, Any]:
    """Ready for JSON. Prices are decimal strings, and a password is masked."""
    if isinstance(message, Unknown):
        return {}
    found = asdict(message)
    for name, unit in _not_as_they_are(type(message)):
        found[name] = _value(found[name], unit)
    return found | {"password": MASK} if isinstance(message, soup.LoginRequest) else found


def _value(value: Any, unit: str | None) -> Any:
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, tuple):
        return dict(_option(*each) for each in value)
    if unit == "price":
        return "market" if value == ouch50.MARKET_PRICE else decimal(value)
    return f"{value // 10**8}.{value % 10**8:08}" if unit == "index" else value


def _option(number: int, value: Any) -> tuple[str, Any]:
    tag = TAGS.get(number)
    name = tag.name.lower() if tag else f"tag_{number}"
    return name, value.hex() if isinstance(value, bytes) else _value(
        value, (tag and tag.unit) or None
    )


def printable(text: str) -> str:
    """Control characters and the like as escapes."""
    return text if text.isascii() and text.isprintable() else ascii(text)[1:-1]


def one_line(text: str) -> str:
    """Escape control characters and line breaks, and keep text of any alphabet as it is."""
    if text.isprintable():
        return text
    return "".join(x if _is_text(x) else printable(x) for x in text)


def _is_text(character: str) -> bool:
    """French needs no-break spaces, and Persian and emoji need joiners, which Python escapes."""
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in "\u200c\u200d"


def describe(message: Message) -> str:
    """One line, without the timestamp."""
    if isinstance(message, Unknown):
        return f"{printable(message.type)} (unknown type) {message.data[:HEX_BYTES_MAX].hex()}"
    found, words = values(message), [message.type, type(message).__name__]
    found |= found.pop("appendage", None) or {}
    if isinstance(message, ouch50.Rejected) and message.reason in set(ouch50.RejectReason):
        found["reason"] = ouch50.RejectReason(message.reason).name
    for name, _, unit in fields(type(message)):
        if unit in ("time", "seconds") and name != "timestamp":
            found[name] = time_of_day(found[name] * (SECOND if unit == "seconds" else 1))
    for name, value in found.items():
        if name in ("timestamp", "tracking_number"):
            continue
        if type(value) is int:
            words.append(f"{name}={value}")
        elif value not in (None, "", " "):
            text = printable(str(value))
            words.append(f'{name}="{text}"' if " " in text else f"{name}={text}")
    return " ".join(words)


def describe_bytes(protocol: str, inbound: bool, data: bytes) -> str:
    try:
        return describe(decode(protocol, inbound, data)) if data else "(empty message)"
    except DecodeError as error:
        is_login = protocol == "soup" and data[:1] == b"L"
        shown = "" if is_login else f": {data[:HEX_BYTES_MAX].hex()}"
        return f"(malformed) {printable(str(error))}{shown}"


def describe_command(command: Command) -> str:
    """In the words of `haltcross ctl`, without the arguments that are at their defaults."""
    words = [name_of(type(command))]
    for key in keys(type(command)).values():
        if (value := getattr(command, key.name)) != key.default:
            unit = accepted_values(key.hint) if get_origin(key.hint) is Annotated else ""
            if unit.startswith(("price", "amount")):
                value = "market" if value is None else decimal(value)
            elif unit in ("time", "seconds") and isinstance(value, int):
                value = clock(value) if unit == "time" else f"{value / SECOND:g}"
            words.append(f"{key.name}={one_line(str(value))}")
    return " ".join(words)
