"""`decode --hex`: explains one pasted message, field by field."""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...engine.errors import InvalidError
from ...engine.times import SECOND
from ...gateway.translation.describe import MASK, printable, time_of_day, values
from ...protocol import mold, ouch50
from ...protocol.captures.detect import FAMILIES, decode, fits
from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.errors import DecodeError
from ...protocol.message import Message
from ...protocol.mold.packets import HEADER_BYTES, decode_packet
from ...protocol.protocols import protocol_named
from ...protocol.soup.packets import LENGTH_BYTES, split
from .codes import NO_MESSAGE, code_meanings, code_table_key
from .field_layout import APPENDAGE_LENGTH_BYTES, FieldLayout, describe_length, field_layouts
from .notes import NOTES

HEX_BYTES_SHOWN = 14
HEX_COLUMN_WIDTH = 2 * HEX_BYTES_SHOWN + 2
SEQUENCED_DATA, UNSEQUENCED_DATA = b"S", b"U"  # SoupBinTCP's packet types
# A line of Wireshark's, xxd's or hexdump's: an offset, up to 16 bytes, and those again as text
DUMP_LINE = re.compile(
    r"\s*(?:0x)?[0-9a-f]{4,8}(?::\s+|\s\s+)"
    r"((?:[0-9a-f]{2} ?){8} ?(?:[0-9a-f]{2} ?){0,8}|(?:[0-9a-f]{2} ?)+)"
)


class Interpretation(NamedTuple):
    """One reading of the pasted bytes: as a message of this protocol, in this direction."""

    protocol: str
    inbound: bool  # From the client

    @property
    def protocol_title(self) -> str:
        if self.protocol == SOUP_PACKETS:
            return "SoupBinTCP"
        return protocol_named(self.protocol).title

    def title_of(self, message: Message) -> str:
        """Return a heading such as "OUCH 5.0 EnterOrder from the client"."""
        title = f"{self.protocol_title} {type(message).__name__}"
        if self.protocol == SOUP_PACKETS:
            return title
        return f"{title} from the {'client' if self.inbound else 'exchange'}"


AS_SOUP_PACKET = Interpretation(SOUP_PACKETS, inbound=False)  # The direction makes no difference.


def read_hex(text: str) -> bytes:
    """Return the bytes in pasted text: hex digits, a hex dump, or what Python or Node prints."""
    if re.fullmatch(r"""b(['"]).*\1""", text.strip()):
        with suppress(ValueError, SyntaxError):
            data = ast.literal_eval(text.strip())
            if isinstance(data, bytes) and data:
                return data
    text = re.sub(r"^\s*<Buffer (.*)>\s*$", r"\1", text, flags=re.DOTALL)
    lines = text.lower().strip("\n").splitlines()
    is_dump = re.match(r"\s*(0x)?0{4,8}(:\s|\s\s)", text)  # It begins with an offset of zero.
    if is_dump:
        matches = [DUMP_LINE.match(line) for line in lines]
        lines = [match[1] for match in matches if match]
    digits = re.sub(r"0x|\\x|[\s:,-]", "", " ".join(lines))
    if bad_digit := re.search("[^0-9a-f]", digits):
        raise InvalidError(f"--hex: {bad_digit[0]!r} is not a hexadecimal digit")
    if len(digits) % 2 or not digits:
        raise InvalidError(f"--hex: each byte takes two digits, but there are {len(digits)}")
    return bytes.fromhex(digits)


def explain(data: bytes, protocol: str | None, inbound: bool | None) -> list[str]:
    """Return the lines that explain the bytes, or raise an InvalidError that says why none can.

    The bytes may be a bare message, length-prefixed messages, or SoupBinTCP or MoldUDP64
    packets. `protocol` and `inbound` narrow the choice, if they are given.
    """
    candidates = [
        Interpretation(name, is_inbound)
        for name, is_inbound in FAMILIES
        if protocol in (None, name) and inbound in (None, is_inbound)
    ]
    if _fitting(data, candidates):
        return list(_explain_message(data, candidates))
    if _fitting(data[1:], _carried_by(data[:1], candidates)):  # A packet that has lost its length
        return list(_explain_frame_body(data, candidates))
    if _is_ethernet_frame(data):
        raise InvalidError("--hex: this is a whole Ethernet frame; paste only its TCP or UDP data")
    bodies, rest = split(data)
    if not rest and all(bodies):
        lines: list[str] = []
        for body in bodies:
            if lines:
                lines.append("")
            lines += _explain_frame_body(body, candidates)
        return lines
    if mold_packet := _read_mold_packet(data):
        return list(_explain_mold_packet(*mold_packet, candidates))
    raise _no_fit_error(data, candidates)


def _fitting(data: bytes, candidates: list[Interpretation]) -> list[Interpretation]:
    """Return the interpretations in which the bytes are one whole, well-formed message."""
    return [
        candidate for candidate in candidates if fits(candidate.protocol, candidate.inbound, data)
    ]


def _carried_by(packet_type: bytes, candidates: list[Interpretation]) -> list[Interpretation]:
    """Return the interpretations whose messages travel in this type of SoupBinTCP packet."""
    if packet_type not in (SEQUENCED_DATA, UNSEQUENCED_DATA):
        return []
    inbound = packet_type == UNSEQUENCED_DATA
    return [candidate for candidate in candidates if candidate.inbound == inbound]


def _is_ethernet_frame(data: bytes) -> bool:
    """Whether the bytes are a 14-byte Ethernet header and a whole IPv4 packet."""
    has_ipv4_header = data[12:15] == b"\x08\0\x45"
    ip_length = int.from_bytes(data[16:18])
    return has_ipv4_header and 14 + ip_length <= len(data)


def _read_mold_packet(data: bytes) -> tuple[mold.Header, Sequence[bytes]] | None:
    """Return the header and messages of a MoldUDP64 packet, or None if the bytes are not one."""
    try:
        return decode_packet(data)
    except DecodeError:
        has_session_name = data[:10].decode("latin-1").isprintable()
        if len(data) == HEADER_BYTES and has_session_name:  # A re-request is a header alone.
            return mold.decode_header(data), []
        return None


def _explain_mold_packet(
    header: mold.Header, messages: Sequence[bytes], candidates: list[Interpretation]
) -> Iterator[str]:
    session, number, count = header
    yield f"A MoldUDP64 packet of session {session!a}, with number {number} and count {count}"
    for message in messages:
        yield ""
        yield from _explain_message(message, candidates)


def _explain_frame_body(body: bytes, candidates: list[Interpretation]) -> Iterator[str]:
    """Explain the bytes that follow a length: a BinaryFILE's message, or a SoupBinTCP packet."""
    packet_type = body[:1]
    if _fitting(body, candidates):
        yield f"After its length of {LENGTH_BYTES} bytes:"
        yield from _explain_message(body, candidates)
    elif packet_type in (SEQUENCED_DATA, UNSEQUENCED_DATA):
        name = "Sequenced" if packet_type == SEQUENCED_DATA else "Unsequenced"
        yield f"In a SoupBinTCP {name} Data packet:"
        yield from _explain_message(body[1:], _carried_by(packet_type, candidates))
    elif _fitting(body, [AS_SOUP_PACKET]):
        yield from _field_table(AS_SOUP_PACKET, body, first_offset=LENGTH_BYTES)
    else:
        raise _no_fit_error(body, candidates)


def _explain_message(data: bytes, candidates: list[Interpretation]) -> Iterator[str]:
    """Explain a bare message in the first interpretation that fits, and mention any others."""
    fitting = _fitting(data, candidates)
    if not fitting:
        raise _no_fit_error(data, candidates)
    yield from _field_table(fitting[0], data)
    for interpretation in fitting[1:]:
        title = interpretation.title_of(
            decode(interpretation.protocol, interpretation.inbound, data)
        )
        yield f"It also fits {title}; --protocol and --direction choose."


def _no_fit_error(data: bytes, candidates: list[Interpretation]) -> InvalidError:
    """Return an error that says why the bytes fit no message that has their type letter."""
    letter = data[:1].decode("latin-1")
    reasons = []
    for interpretation in candidates:
        kind = FAMILIES[interpretation].get(letter)
        if kind is None:
            continue
        try:
            decode(interpretation.protocol, interpretation.inbound, data)
        except DecodeError as error:
            _, names_a_field, field = str(error).partition(" has a bad ")
            problem = f"has a bad {field}" if names_a_field else f"takes {describe_length(kind)}"
            reasons.append(f"{interpretation.protocol_title}'s {kind.__name__} {problem}")
    if reasons:
        text = f"fit no message of type {letter!a}: {'; '.join(reasons)}"
    else:
        text = f"begin with {letter!a}, which is no message's type"
        if data[:1] == b"\0":  # It may be the length of a packet that has been cut short.
            packet_length = LENGTH_BYTES + int.from_bytes(data[:LENGTH_BYTES])
            text += f"; as a packet it would need {packet_length} bytes"
    return InvalidError(f"--hex: these {len(data)} bytes {text}")


def _field_table(
    interpretation: Interpretation, data: bytes, first_offset: int = 0
) -> Iterator[str]:
    """Yield a message's heading, and a row with each field's offset, name, bytes and value.

    `first_offset` is the number of bytes before the type letter, such as a packet's length.
    """
    message = decode(interpretation.protocol, interpretation.inbound, data)
    purpose = NOTES[interpretation.protocol][type(message).__name__]
    yield f"{interpretation.title_of(message)}, {len(data) + first_offset} bytes. {purpose}"
    yield f"{'Offset':>6}  {'Field':<26}{'Hex':<{HEX_COLUMN_WIDTH}}Value"
    for offset, name, raw, value in _field_rows(interpretation.protocol, message, data):
        if name == "password":
            digits = MASK
        elif len(raw) > HEX_BYTES_SHOWN:
            digits = raw[: HEX_BYTES_SHOWN - 2].hex() + "..."
        else:
            digits = raw.hex()
        yield f"{offset + first_offset:>6}  {name:<26}{digits:<{HEX_COLUMN_WIDTH}}{value}".rstrip()


FieldRow = tuple[int, str, bytes, str]  # A field's offset, name, bytes, and value in words


def _field_rows(protocol: str, message: Message, data: bytes) -> Iterator[FieldRow]:
    """Yield a row for each field that is present in a message, whose bytes are `data`."""
    yield 0, "type", data[:1], printable(message.type)
    field_values = values(message)
    for field in field_layouts(type(message)):
        value = field_values[field.name]
        if value is None:  # An optional field that was left off
            continue
        if field.type_name == "options":
            yield from _appendage_rows(protocol, message, field, data)
            continue
        end = field.offset + field.size if field.size else len(data)
        words = _describe_value(protocol, type(message).__name__, field, value)
        yield field.offset, field.name, data[field.offset : end], words


def _appendage_rows(
    protocol: str, message: Message, appendage: FieldLayout, data: bytes
) -> Iterator[FieldRow]:
    """Yield a row for an OUCH 5.0 appendage's length, and one for each of its options."""
    offset = appendage.offset + APPENDAGE_LENGTH_BYTES
    length_bytes = data[appendage.offset : offset]
    yield appendage.offset, "appendage length", length_bytes, str(len(data) - offset)
    for option in getattr(message, appendage.name):
        # `values` names and formats options only within a message, so put this one in a dummy.
        [(name, value)] = values(ouch50.AccountQuery((option,)))["appendage"].items()
        unit = None if isinstance(option.value, bytes) else getattr(option.tag, "unit", None)
        field = appendage._replace(name=name, unit=unit)
        end = offset + 1 + data[offset]  # An option's first byte counts those that follow.
        words = _describe_value(protocol, NO_MESSAGE, field, value)
        yield offset, f"  {name}", data[offset:end], words
        offset = end


def _describe_value(protocol: str, message_name: str, field: FieldLayout, value: Any) -> str:
    """Return a field's value as people write it, with its code's meaning or a note on the field."""
    if field.unit == "time":
        return time_of_day(value)
    if field.unit == "seconds":
        return time_of_day(value * SECOND)
    text = f"${value}" if field.unit == "price" and value != "market" else printable(str(value))
    if not text.strip():
        text = "(blank)"

    key = code_table_key(protocol, message_name, field.name)
    if key is None:
        note = NOTES[protocol].get(f"{message_name}.{field.name}")
        return f"{text} ({note[0].lower()}{note[1:]})" if note else text
    if meaning := code_meanings(protocol, key).get(str(value)):
        return f"{text}: {meaning}"
    if field.name == "time_in_force" and field.type_name == "integer":
        return f"{text}: seconds to live"
    return text if value == "" else f"{text}: not a known code"
