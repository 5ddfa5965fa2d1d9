"""Makes the manual's message reference from the layouts. `make reference` runs this module."""

import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ...gateway.translation.describe import describe
from ...protocol import itch, mold, ouch50
from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.codec import encode
from ...protocol.message import Message
from ...protocol.mold.packets import HEADER
from ...protocol.protocols import GLIMPSE, ITCH50, OUCH42, OUCH50, ProtocolDescription
from ...protocol.soup.packets import LENGTH_BYTES, PACKETS, frame
from .codes import CODES, NO_MESSAGE, code_meanings, code_table_key
from .field_layout import FieldLayout, describe_length, field_layouts, type_name_of
from .notes import NOTES, field_note
from .samples import sample

MessageClasses = Mapping[str, type[Message]]  # By type letter

INLINE_CODES_MAX = 6  # A field with more codes gets a table of its own, at the end of the page.
INTRODUCTION = (
    "This page is made from the layouts that the exchange itself uses. "
    "[Messages](messages.md) explains the types and how to read a message that you have in hex."
)
MOLD_FIELD_NOTES = {
    "session": "The session's name",
    "sequence_number": "The number of the packet's first message",
    "message_count": "0 in a heartbeat, and 65535 at the end of the session",
}


class ReferencePage(NamedTuple):
    """What goes on one page of the reference."""

    title: str
    sections: dict[str, MessageClasses]  # By heading
    appendix: Callable[[], Iterator[str]] | None = None  # Yields a section to follow the messages


def _table_row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _table_head(*headings: str) -> list[str]:
    """Return the lines that begin a Markdown table, with the blank line before it."""
    return ["", _table_row(*headings), "|" + "---|" * len(headings)]


def _code_in_markdown(code: str) -> str:
    return "space" if code == " " else f"`{code}`"


def _field_meaning(protocol: str, message_name: str, field_name: str) -> str:
    """Return a field's Meaning cell: its codes, a link to them if they are many, or its note."""
    key = code_table_key(protocol, message_name, field_name)
    if key is None:
        return field_note(protocol, message_name, field_name)
    codes = code_meanings(protocol, key)
    if len(codes) > INLINE_CODES_MAX:
        return f"See [the codes](#{key.replace('.', '').lower()})"
    text = "; ".join(f"{_code_in_markdown(code)} {meaning}" for code, meaning in codes.items())
    if protocol == OUCH42.name and field_name == "time_in_force":
        text += "; any other is seconds to live"
    return text


def _example(data: bytes, description: str) -> list[str]:
    """Return a Markdown block with a message's bytes in hex, and then its description."""
    hex_lines = textwrap.wrap(data.hex(" "), 71)
    return ["", "```text", *hex_lines, *textwrap.wrap(description, 100), "```"]


def _field_row(protocol: str, message_name: str, field: FieldLayout, first_offset: int) -> str:
    """Return one field's row of a message's table. The type letter is at `first_offset`."""
    if field.type_name == "options":
        meaning = "See [Options](#options)"
    else:
        meaning = _field_meaning(protocol, message_name, field.name)
    if field.is_optional:
        meaning = f"{meaning}. It may be left off" if meaning else "It may be left off"
    size = field.size or "varies"
    return _table_row(
        first_offset + field.offset, size, field.type_name, f"`{field.name}`", meaning
    )


def _message_section(protocol: str, letter: str, kind: type[Message]) -> Iterator[str]:
    """Yield one message's heading, purpose, table of fields and example.

    A SoupBinTCP packet is shown with the length that comes before its type letter.
    """
    name = kind.__name__
    is_packet = protocol == SOUP_PACKETS
    first_offset = LENGTH_BYTES if is_packet else 0
    length_is = "Its length field holds" if is_packet else "Its length in bytes is"
    yield from ("", f"### `{letter}` {name}", "")
    yield f"{NOTES[protocol][name]} {length_is} {describe_length(kind)}."
    yield from _table_head("Offset", "Bytes", "Type", "Field", "Meaning")
    if is_packet:
        yield _table_row(0, LENGTH_BYTES, "integer", "length", "Of all that follows")
    yield _table_row(first_offset, 1, "letter", "type", f"`{letter}`")
    for field in field_layouts(kind):
        yield _field_row(protocol, name, field, first_offset)
    message = sample(protocol, kind)
    yield from _example(frame(encode(message)) if is_packet else encode(message), describe(message))


def _options_section() -> Iterator[str]:
    """Yield the section on the options that an OUCH 5.0 appendage can hold."""
    yield from ("", "## Options", "")
    yield (
        "An appendage is a two-byte count of the bytes that follow, and then its options. Each is "
        "one byte of length, which counts the tag and the value, one byte of tag, and the value."
    )
    yield from _table_head("Tag", "Bytes", "Type", "Option", "Meaning")
    for tag in ouch50.Tag:
        name = tag.name.lower()
        type_name = type_name_of(tag.field, tag.unit)
        meaning = _field_meaning(OUCH50.name, NO_MESSAGE, name)
        yield _table_row(tag.value, tag.field.sizeof(), type_name, f"`{name}`", meaning)
    cancel = ouch50.CancelOrder(
        user_ref_num=1, quantity=0, appendage=ouch50.options(user_ref_idx=3)
    )
    yield from _example(encode(cancel), describe(cancel))


def _mold_section() -> Iterator[str]:
    """Yield the section on a MoldUDP64 packet's header."""
    yield from ("", "## MoldUDP64 packets", "")
    yield (
        "Each datagram begins with this header. The messages follow, each behind a two-byte "
        "length. To ask for lost messages, send the header alone to the re-request port."
    )
    yield from _table_head("Offset", "Bytes", "Type", "Field", "Meaning")
    offset = 0
    for field in HEADER.subcons:
        type_name = type_name_of(field.subcon, unit=None)
        note = MOLD_FIELD_NOTES[field.name]
        yield _table_row(offset, field.sizeof(), type_name, f"`{field.name}`", note)
        offset += field.sizeof()
    event = sample(ITCH50.name, itch.SystemEvent)
    packet = mold.encode_packet(mold.Header("TODAY", 1, 1), [encode(event)])
    yield from _example(packet, f"Message 1 of session TODAY: {describe(event)}")


def _codes_section(protocol: str) -> Iterator[str]:
    """Yield a table for each field that has too many codes to list in its row, if any has."""
    long_tables = {
        key: code_meanings(protocol, key)
        for key in CODES[protocol]
        if len(code_meanings(protocol, key)) > INLINE_CODES_MAX
    }
    if long_tables:
        yield from ("", "## Codes", "", "Nasdaq adds codes from time to time, so accept any.")
    for key, codes in long_tables.items():
        yield from ("", f"### `{key}`", *_table_head("Code", "Meaning"))
        for code, meaning in codes.items():
            yield _table_row(_code_in_markdown(code), meaning)


def _sections_by_direction(protocol: ProtocolDescription) -> dict[str, MessageClasses]:
    return {
        "From the client": protocol.messages(inbound=True),
        "From the exchange": protocol.messages(inbound=False),
    }


PAGES = {  # By the name in the page's file name
    OUCH50.name: ReferencePage(OUCH50.title, _sections_by_direction(OUCH50), _options_section),
    OUCH42.name: ReferencePage(OUCH42.title, _sections_by_direction(OUCH42)),
    ITCH50.name: ReferencePage(
        f"{ITCH50.title} and {GLIMPSE.title}", {"Messages": GLIMPSE.messages(inbound=False)}
    ),
    SOUP_PACKETS: ReferencePage(
        "SoupBinTCP and MoldUDP64", {"SoupBinTCP packets": PACKETS}, _mold_section
    ),
}


def page(protocol: str) -> str:
    """Return the Markdown of one page of the reference."""
    title, sections, appendix = PAGES[protocol]
    lines = [f"# {title} messages", "", INTRODUCTION]
    for heading, classes in sections.items():
        links = [
            f"[`{letter}` {kind.__name__}](#{letter.lower().strip('+')}-{kind.__name__.lower()})"
            for letter, kind in classes.items()
        ]
        lines += ["", f"## {heading}", "", ", ".join(links)]
        for letter, kind in classes.items():
            lines += _message_section(protocol, letter, kind)
    if appendix:
        lines += appendix()
    lines += _codes_section(protocol)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        Path(sys.argv[1], f"messages-{name}.md").write_text(page(name), "utf-8")
