"""`decode --hex`: one pasted message, field by field."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ...engine.errors import InvalidError
from ...engine.times import SECOND
from ...gateway.translation.describe import MASK, printable, time_of_day, values
from ...protocol import mold, ouch50
from ...protocol.captures.detect import FAMILIES, decode, fits
from ...protocol.errors import DecodeError
from ...protocol.mold.packets import HEADER_BYTES, decode_packet
from ...protocol.soup.packets import LENGTH_BYTES, split
from .anatomy import Place, length_of, places
from .codes import codes_under, key_of
from .notes import NOTES

Stream = tuple[str, bool]  # A protocol, and whether the client sends it

TITLES = {"itch50": "ITCH 5.0", "ouch50": "OUCH 5.0", "ouch42": "OUCH 4.2", "soup": "SoupBinTCP"}
HEX_BYTES_SHOWN = 14
# A line of Wireshark's, xxd's or hexdump's: an offset, up to 16 bytes, and those again as text
DUMP_LINE = re.compile(
    r"\s*(?:0x)?[0-9a-f]{4,8}(?::\s+|\s\s+)"
    r"((?:[0-9a-f]{2} ?){8} ?(?:[0-9a-f]{2} ?){0,8}|(?:[0-9a-f]{2} ?)+)"
)


def read_hex(text: str) -> bytes:
    if re.fullmatch(r"""b(['"]).*\1""", text.strip()):  # As Python prints bytes
        with suppress(ValueError, SyntaxError):
            if isinstance(data := ast.literal_eval(text.strip()), bytes) and data:
                return data
    text = re.sub(r"^\s*<Buffer (.*)>\s*$", r"\1", text, flags=re.DOTALL)  # As Node does
    lines = text.lower().strip("\n").splitlines()
    if re.match(r"\s*(0x)?0{4,8}(:\s|\s\s)", text):
        lines = [found[1] for line in lines if (found := DUMP_LINE.match(line))]
    digits = re.sub(r"0x|\\x|[\s:,-]", "", " ".join(lines))
    if stray := re.search("[^0-9a-f]", digits):
        raise InvalidError(f"--hex: {stray[0]!r} is not a hexadecimal digit")
    if len(digits) % 2 or not digits:
        raise InvalidError(f"--hex: each byte takes two digits, but there are {len(digits)}")
    return bytes.fromhex(digits)


def explain(data: bytes, protocol: str | None, inbound: bool | None) -> list[str]:
    """The message may be bare, behind its length, or in a SoupBinTCP or MoldUDP64 packet."""
    streams = [x for x in FAMILIES if protocol in (None, x[0]) and inbound in (None, x[1])]
    if any(fits(*stream, data) for stream in streams):
        return list(_bare(data, streams))
    inside = [x for x in streams if data[:1] == (b"U" if x[1] else b"S")]
    if any(fits(*stream, data[1:]) for stream in inside):  # A packet that has lost its length
        return list(_framed(data, streams))[:-1]
    if data[12:15] == b"\x08\0\x45" and 14 + int.from_bytes(data[16:18]) <= len(data):
        raise InvalidError("--hex: this is a whole Ethernet frame; paste only its TCP or UDP data")
    bodies, rest = split(data)
    if not rest and all(bodies):
        return [line for body in bodies for line in _framed(body, streams)][:-1]
    try:
        header, messages = decode_packet(data)
    except DecodeError:
        if len(data) != HEADER_BYTES or not data[:10].decode("latin-1").isprintable():
            return list(_bare(data, streams))
        header, messages = mold.decode_header(data), []
    name, first, count = header
    lines = [f"A MoldUDP64 packet of session {name!a}, with number {first} and count {count}"]
    return lines + [line for each in messages for line in ("", *_bare(each, streams))]


def _framed(body: bytes, streams: list[Stream]) -> Iterator[str]:
    letter = body[:1]
    if any(fits(*stream, body) for stream in streams):
        yield f"After its length of {LENGTH_BYTES} bytes:"
        yield from _bare(body, streams)
    elif letter in (b"S", b"U"):
        yield f"In a SoupBinTCP {'Sequenced' if letter == b'S' else 'Unsequenced'} Data packet:"
        yield from _bare(body[1:], [x for x in streams if x[1] == (letter == b"U")])
    elif fits("soup", False, body):
        yield from _fields(("soup", False), body, LENGTH_BYTES)
    else:
        yield from _bare(body, streams)
    yield ""


def _bare(data: bytes, streams: list[Stream]) -> Iterator[str]:
    fitting = [stream for stream in streams if fits(*stream, data)]
    if not fitting:
        raise InvalidError(f"--hex: {_why_not(data, streams)}")
    yield from _fields(fitting[0], data)
    for stream in fitting[1:]:
        name = type(decode(*stream, data)).__name__
        yield f"It also fits {_title(stream, name)}; --protocol and --direction choose."


def _why_not(data: bytes, streams: list[Stream]) -> str:
    letter, reasons = data[:1].decode("latin-1"), []
    for stream in streams:
        if kind := FAMILIES[stream].get(letter):
            try:
                decode(*stream, data)
            except DecodeError as error:
                _, is_bad, cause = str(error).partition(" has a bad ")
                why = f"has a bad {cause}" if is_bad else f"takes {length_of(kind)}"
                reasons.append(f"{TITLES[stream[0]]}'s {kind.__name__} {why}")
    if not reasons:
        promised = int.from_bytes(data[:LENGTH_BYTES])
        cut = f"; as a packet it would need {promised + LENGTH_BYTES} bytes" * (data[:1] == b"\0")
        return f"these {len(data)} bytes begin with {letter!a}, which is no message's type{cut}"
    return f"these {len(data)} bytes fit no message of type {letter!a}: {'; '.join(reasons)}"


def _title(stream: Stream, name: str) -> str:
    sender = "" if stream[0] == "soup" else f" from the {'client' if stream[1] else 'exchange'}"
    return f"{TITLES[stream[0]]} {name}{sender}"


def _fields(stream: Stream, data: bytes, shift: int = 0) -> Iterator[str]:
    protocol, message = stream[0], decode(*stream, data)
    name, shown = type(message).__name__, values(message)
    yield f"{_title(stream, name)}, {len(data) + shift} bytes. {NOTES[protocol][name]}"
    yield f"{'Offset':>6}  {'Field':<26}{'Hex':<{2 * HEX_BYTES_SHOWN + 2}}Value"

    def row(offset: int, field: str, raw: bytes, value: str) -> str:
        digits = (
            raw.hex() if len(raw) <= HEX_BYTES_SHOWN else raw[: HEX_BYTES_SHOWN - 2].hex() + "..."
        )
        digits = MASK if field == "password" else digits
        return (
            f"{offset + shift:>6}  {field:<26}{digits:<{2 * HEX_BYTES_SHOWN + 2}}{value}".rstrip()
        )

    yield row(0, "type", data[:1], printable(message.type))
    for place in places(type(message)):
        start, value = place.offset, shown[place.name]
        if value is None:
            continue
        if place.kind != "options":
            raw = data[start : start + place.size] if place.size else data[start:]
            yield row(start, place.name, raw, _in_words(protocol, name, place, value))
            continue
        yield row(start, "appendage length", data[start : start + 2], str(len(data) - start - 2))
        start += 2
        for option in getattr(message, place.name):
            [(field, value)] = values(ouch50.AccountQuery((option,)))["appendage"].items()
            unit = (
                getattr(option.tag, "unit", None) if not isinstance(option.value, bytes) else None
            )
            raw, inner = (
                data[start : start + 1 + data[start]],
                place._replace(name=field, unit=unit),
            )
            yield row(start, f"  {field}", raw, _in_words(protocol, "", inner, value))
            start += len(raw)


def _in_words(protocol: str, message: str, place: Place, value: Any) -> str:
    if place.unit in ("time", "seconds"):
        return time_of_day(value * (SECOND if place.unit == "seconds" else 1))
    text = f"${value}" if place.unit == "price" and value != "market" else printable(str(value))
    text = text if text.strip() else "(blank)"
    if not (key := key_of(protocol, message, place.name)):
        note = NOTES[protocol].get(f"{message}.{place.name}", "")
        return text + f" ({note[:1].lower()}{note[1:]})" * bool(note)
    usual = "seconds to live" if place.name == "time_in_force" and place.kind == "integer" else ""
    meaning = codes_under(protocol, key).get(
        str(value), usual or "not a known code" * (value != "")
    )
    return text + f": {meaning}" * bool(meaning)
