"""Messages as a case writes them: a name, and the fields that matter."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from ....engine.errors import InvalidError
from ....engine.prices import parse_amount
from ....engine.times import SECOND, parse_time
from ....engine.values import whole_number
from ....gateway.config.tables import as_text, show, suggest
from ....protocol import itch, ouch42, ouch50
from ....protocol.codec import encode
from ....protocol.errors import EncodeError
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Message, Unknown, fields

KINDS = {"ouch50": ouch50.OUTBOUND, "ouch42": ouch42.OUTBOUND, "itch50": itch.MESSAGES}
INDEX_UNITS = 10_000  # From four decimals to eight


class Template(NamedTuple):
    kind: type[Message]
    values: dict[str, Any]

    def build(self, usual: Mapping[str, Any]) -> bytes:
        """A field that is not given takes its `usual` value, or else a blank one."""
        if self.kind is Unknown:
            return self._build_unknown(usual)
        blanks = {name: _blank(name, field) for name, field, _ in fields(self.kind)}
        message = self.kind(**{name: usual.get(name, blank) for name, blank in blanks.items()})
        return encode(self.applied_to(message))

    def _build_unknown(self, usual: Mapping[str, Any]) -> bytes:
        """It begins as every message of its protocol does. The rest means nothing."""
        time = usual.get("timestamp", 0)
        like: Message = ouch50.SystemEvent(time, " ")
        if "stock_locate" in usual:
            like = itch.SystemEvent(usual["stock_locate"], 0, time, " ")
        size = int(self.values["bytes"])
        return (f"{self.values['type']}".encode() + encode(like)[1:-1]).ljust(size, b"\1")[:size]

    def applied_to(self, message: Message) -> Message:
        """Options are added to those that the message has."""
        values = dict(self.values)
        if added := values.get("appendage"):
            tags = {option.tag for option in added}
            had = getattr(message, "appendage", None) or ()
            values["appendage"] = (*(each for each in had if each.tag not in tags), *added)
        return replace(message, **values)

    def matches(self, message: Message) -> bool:
        return type(message) is self.kind and all(
            set(value) <= set(getattr(message, name) or ())
            if name == "appendage"
            else getattr(message, name) == value
            for name, value in self.values.items()
        )


def kind_named(protocol: str, name: object) -> type[Message] | None:
    named = (kind for kind in KINDS[protocol].values() if kind.__name__ == name)
    return Unknown if name == "Unknown" else next(named, None)


def read_template(protocol: str, name: object, table: Mapping[str, Any], where: str) -> Template:
    if (kind := kind_named(protocol, name)) is None:
        names = [each.__name__ for each in KINDS[protocol].values()]
        raise InvalidError(f"{where}: {protocol} has no message {show(name)}{suggest(name, names)}")
    if kind is Unknown:
        return _read_unknown(protocol, table, where)
    known, values = {field.name: field for field in fields(kind)}, dict[str, Any]()
    for key, value in table.items():
        if key not in known:
            raise InvalidError(f"{where}: {name} has no field {show(key)}{suggest(key, known)}")
        try:
            _, field, unit = known[key]
            values[key] = _options(value) if key == "appendage" else _value(field, unit, value)
        except ValueError as error:
            raise InvalidError(f"{where}: {key} = {show(value)}: {error}") from None
    template = Template(kind, values)
    try:
        template.build({})
    except EncodeError as error:
        raise InvalidError(f"{where}: {error}") from None
    return template


def _read_unknown(protocol: str, table: Mapping[str, Any], where: str) -> Template:
    """A type from a later revision: its letter and its length."""
    letter, size = table.get("type"), table.get("bytes")
    is_new = isinstance(letter, str) and len(letter) == 1 and "!" <= letter <= "~"
    if set(table) != {"type", "bytes"} or not is_new or letter in KINDS[protocol]:
        raise InvalidError(f"{where}: Unknown takes `bytes`, and a `type` that {protocol} lacks")
    if not isinstance(size, int) or not 0 <= size <= 1400:
        raise InvalidError(f"{where}: bytes = {show(size)}: expected a number from 0 to 1,400")
    return Template(Unknown, dict(table))


def _options(table: object) -> ouch50.Options:
    """By name, or by number with the value in hex."""
    if not isinstance(table, Mapping):
        raise ValueError("expected a table of options")
    found = []
    for name, value in table.items():
        if name.isdecimal():
            found.append(ouch50.Option(whole_number(0, 255).read(name), bytes.fromhex(f"{value}")))
        elif tag := ouch50.Tag.__members__.get(name.upper()):
            found.append(ouch50.Option(tag, _value(tag.field, tag.unit, value)))
        else:
            raise ValueError(f"OUCH 5.0 has no option {show(name)}")
    return tuple(found)


def _value(field: Any, unit: str | None, written: object) -> Any:
    text = as_text(written)
    if isinstance(field, Text | Trailing):
        return text or " " if isinstance(field, Letter) else text
    if unit == "price":
        return ouch50.MARKET_PRICE if text == "market" else parse_amount(text)
    if unit == "index":
        return parse_amount(text) * INDEX_UNITS
    if unit in ("time", "seconds") and ":" in text:
        return parse_time(text) // (SECOND if unit == "seconds" else 1)
    return whole_number(0, 2**64 - 1).read(text)


def _blank(name: str, field: Any) -> Any:
    if isinstance(field, Trailing):
        return None
    if isinstance(field, Text):
        return " " if isinstance(field, Letter) else ""
    return () if name == "appendage" else 0
