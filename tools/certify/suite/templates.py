"""Messages as a case writes them: a name, and only the fields that matter."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from ....engine.errors import InvalidError
from ....engine.prices import parse_amount
from ....engine.times import SECOND, parse_time
from ....engine.values import whole_number
from ....gateway.config.tables import as_text, show, suggest
from ....protocol import itch, ouch50
from ....protocol.codec import encode
from ....protocol.errors import EncodeError
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Field, Message, Unknown, fields
from ....protocol.protocols import ProtocolDescription

INDEX_UNITS = 10_000  # From a price's four decimals to an index level's eight
UNKNOWN_BYTES_MAX = 1400  # So that the message fits in one MoldUDP64 packet


class Template(NamedTuple):
    """A message with only some of its fields given. It can build, alter or match a real one.

    If `kind` is `Unknown`, the values are a `type` letter and a length in `bytes`.
    """

    kind: type[Message]
    values: dict[str, Any]

    def build(self, defaults: Mapping[str, Any]) -> bytes:
        """Return the encoded message. A field that is not given takes its default, or is blank."""
        if self.kind is Unknown:
            return self._build_unknown(defaults)
        values = {}
        for field in fields(self.kind):
            values[field.name] = defaults.get(field.name, _blank_value(field))
        return encode(self.applied_to(self.kind(**values)))

    def _build_unknown(self, defaults: Mapping[str, Any]) -> bytes:
        """Return a message of an unknown type: its protocol's usual header, and then filler."""
        timestamp = defaults.get("timestamp", 0)
        example: Message
        if "stock_locate" in defaults:
            example = itch.SystemEvent(defaults["stock_locate"], 0, timestamp, " ")
        else:
            example = ouch50.SystemEvent(timestamp, " ")  # Both versions have this header.
        header = encode(example)[1:-1]  # Without its type and its event code
        size = int(self.values["bytes"])
        return (str(self.values["type"]).encode() + header).ljust(size, b"\1")[:size]

    def applied_to(self, message: Message) -> Message:
        """Return the message with the template's values. Its options of other tags are kept."""
        values = dict(self.values)
        if new_options := values.get("appendage"):
            new_tags = {option.tag for option in new_options}
            kept_options = [option for option in _options_of(message) if option.tag not in new_tags]
            values["appendage"] = (*kept_options, *new_options)
        return replace(message, **values)

    def matches(self, message: Message) -> bool:
        """Return whether the message has the template's class and values, and perhaps more."""
        if type(message) is not self.kind:
            return False
        for name, value in self.values.items():
            if name == "appendage":
                if not set(value) <= set(_options_of(message)):
                    return False
            elif getattr(message, name) != value:
                return False
        return True


def _options_of(message: Message) -> ouch50.Options:
    return getattr(message, "appendage", None) or ()


def _blank_value(field: Field) -> Any:
    """Return the value for a field that nothing gives: absent, blank, empty or 0."""
    if isinstance(field.construct, Trailing):
        return None
    if isinstance(field.construct, Letter):
        return " "
    if isinstance(field.construct, Text):
        return ""
    if field.name == "appendage":
        return ()
    return 0


def message_class_named(protocol: ProtocolDescription, name: object) -> type[Message] | None:
    """Return the class of that name among the messages that the exchange sends, if there is one."""
    if name == "Unknown":
        return Unknown
    for kind in protocol.messages(inbound=False).values():
        if kind.__name__ == name:
            return kind
    return None


def read_template(
    protocol: ProtocolDescription, name: object, table: Mapping[str, Any], where: str
) -> Template:
    """Return the template for the named message, with the fields that `table` writes.

    Raise `InvalidError` if there is no such message or field, or if a value does not fit.
    """
    kind = message_class_named(protocol, name)
    if kind is None:
        names = [known.__name__ for known in protocol.messages(inbound=False).values()]
        hint = suggest(name, names)
        raise InvalidError(f"{where}: {protocol.name} has no message {show(name)}{hint}")
    if kind is Unknown:
        return _read_unknown(protocol, table, where)
    known_fields = {field.name: field for field in fields(kind)}
    values: dict[str, Any] = {}
    for key, written in table.items():
        if key not in known_fields:
            hint = suggest(key, known_fields)
            raise InvalidError(f"{where}: {name} has no field {show(key)}{hint}")
        field = known_fields[key]
        try:
            if key == "appendage":
                values[key] = _read_options(written)
            else:
                values[key] = _read_value(field.construct, field.unit, written)
        except ValueError as error:
            raise InvalidError(f"{where}: {key} = {show(written)}: {error}") from None
    template = Template(kind, values)
    try:
        template.build({})
    except EncodeError as error:
        raise InvalidError(f"{where}: {error}") from None
    return template


def _read_unknown(protocol: ProtocolDescription, table: Mapping[str, Any], where: str) -> Template:
    """Return the template for a message from a later revision, given its letter and its length."""
    letter = table.get("type")
    size = table.get("bytes")
    is_letter = isinstance(letter, str) and len(letter) == 1 and "!" <= letter <= "~"
    is_new_letter = is_letter and letter not in protocol.messages(inbound=False)
    if set(table) != {"type", "bytes"} or not is_new_letter:
        raise InvalidError(
            f"{where}: Unknown takes `bytes`, and a `type` that {protocol.name} lacks"
        )
    if not isinstance(size, int) or not 0 <= size <= UNKNOWN_BYTES_MAX:
        expected = f"expected a number from 0 to {UNKNOWN_BYTES_MAX:,}"
        raise InvalidError(f"{where}: bytes = {show(size)}: {expected}")
    return Template(Unknown, dict(table))


def _read_options(table: object) -> ouch50.Options:
    """Return the OUCH 5.0 options in a table: by name, or by number with the value in hex."""
    if not isinstance(table, Mapping):
        raise ValueError("expected a table of options")
    options = []
    for name, written in table.items():
        if name.isdecimal():
            tag_number = whole_number(0, 255).read(name)
            options.append(ouch50.Option(tag_number, bytes.fromhex(str(written))))
        elif tag := ouch50.Tag.__members__.get(name.upper()):
            options.append(ouch50.Option(tag, _read_value(tag.field, tag.unit, written)))
        else:
            raise ValueError(f"OUCH 5.0 has no option {show(name)}")
    return tuple(options)


def _read_value(layout: Any, unit: str | None, written: object) -> Any:
    """Return a field's value for the wire, from dollars, a time of day, text or a plain number."""
    text = as_text(written)
    if isinstance(layout, Letter) and not text:
        return " "
    if isinstance(layout, Text | Trailing):
        return text
    if unit == "price":
        return ouch50.MARKET_PRICE if text == "market" else parse_amount(text)
    if unit == "index":
        return parse_amount(text) * INDEX_UNITS
    if unit == "time" and ":" in text:
        return parse_time(text)
    if unit == "seconds" and ":" in text:
        return parse_time(text) // SECOND
    return whole_number(0, 2**64 - 1).read(text)
