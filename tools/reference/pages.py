"""The manual's message reference, made from the layouts. `python -m` this to write it again."""

import sys
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

from ...gateway.translation.describe import describe
from ...protocol import glimpse, mold, ouch42, ouch50
from ...protocol.codec import encode
from ...protocol.message import Message
from ...protocol.mold.packets import HEADER
from ...protocol.soup.packets import PACKETS, frame
from .anatomy import kind_of, length_of, places
from .codes import CODES, codes_under, key_of
from .notes import NOTES, note_on
from .samples import sample

Family = Mapping[str, type[Message]]

INLINE_CODES_MAX = 6
MADE = (
    "This page is made from the layouts that the exchange itself uses. "
    "[Messages](messages.md) explains the types and how to read a message that you have in hex."
)
MOLD_FIELDS = {
    "session": "The session's name",
    "sequence_number": "The number of the packet's first message",
    "message_count": "0 in a heartbeat, and 65535 at the end of the session",
}
FROM_CLIENT, FROM_EXCHANGE = "From the client", "From the exchange"
PAGES: dict[str, tuple[str, dict[str, Family]]] = {
    "ouch50": ("OUCH 5.0", {FROM_CLIENT: ouch50.INBOUND, FROM_EXCHANGE: ouch50.OUTBOUND}),
    "ouch42": ("OUCH 4.2", {FROM_CLIENT: ouch42.INBOUND, FROM_EXCHANGE: ouch42.OUTBOUND}),
    "itch50": ("ITCH 5.0 and GLIMPSE", {"Messages": glimpse.MESSAGES}),
    "soup": ("SoupBinTCP and MoldUDP64", {"SoupBinTCP packets": PACKETS}),
}


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _table(*headings: str) -> list[str]:
    return ["", _row(*headings), "|" + "---|" * len(headings)]


def _code(code: str) -> str:
    return "space" if code == " " else f"`{code}`"


def _meaning(protocol: str, message: str, field: str) -> str:
    if not (key := key_of(protocol, message, field)):
        return note_on(protocol, message, field)
    if len(codes := codes_under(protocol, key)) > INLINE_CODES_MAX:
        return f"See [the codes](#{key.replace('.', '').lower()})"
    listed = "; ".join(f"{_code(code)} {meaning}" for code, meaning in codes.items())
    return listed + "; any other is seconds to live" * (
        field == "time_in_force" and "99998" in codes
    )


def _example(data: bytes, words: str) -> list[str]:
    return ["", "```text", *textwrap.wrap(data.hex(" "), 71), *textwrap.wrap(words, 100), "```"]


def _message(protocol: str, letter: str, kind: type[Message]) -> Iterator[str]:
    name, is_packet = kind.__name__, protocol == "soup"
    yield from ("", f"### `{letter}` {name}", "")
    size = "Its length field holds {}." if is_packet else "Its length in bytes is {}."
    yield f"{NOTES[protocol][name]} {size.format(length_of(kind))}"
    yield from _table("Offset", "Bytes", "Type", "Field", "Meaning")
    yield from [_row(0, 2, "integer", "length", "Of all that follows")] * is_packet
    yield _row(2 * is_packet, 1, "letter", "type", f"`{letter}`")
    for place in places(kind):
        meaning = "See [Options](#options)" if place.kind == "options" else ""
        meaning = meaning or _meaning(protocol, name, place.name)
        meaning = ". ".join(filter(None, [meaning, "It may be left off" * place.is_optional]))
        offset = place.offset + 2 * is_packet
        yield _row(offset, place.size or "varies", place.kind, f"`{place.name}`", meaning)
    message = sample(protocol, kind)
    yield from _example(frame(encode(message)) if is_packet else encode(message), describe(message))


def _options() -> Iterator[str]:
    yield from ("", "## Options", "")
    yield (
        "An appendage is a two-byte count of the bytes that follow, and then its options. Each is "
        "one byte of length, which counts the tag and the value, one byte of tag, and the value."
    )
    yield from _table("Tag", "Bytes", "Type", "Option", "Meaning")
    for tag in ouch50.Tag:
        name, kind = tag.name.lower(), kind_of(tag.field, tag.unit)
        yield _row(tag.value, tag.field.sizeof(), kind, f"`{name}`", _meaning("ouch50", "", name))
    cancel = ouch50.CancelOrder(1, 0, ouch50.options(user_ref_idx=3))
    yield from _example(encode(cancel), describe(cancel))


def _mold() -> Iterator[str]:
    yield from ("", "## MoldUDP64 packets", "")
    yield (
        "Each datagram begins with this header. The messages follow, each behind a two-byte "
        "length. To ask for lost messages, send the header alone to the re-request port."
    )
    yield from _table("Offset", "Bytes", "Type", "Field", "Meaning")
    offset = 0
    for field in HEADER.subcons:
        kind = kind_of(field.subcon, None)
        yield _row(offset, field.sizeof(), kind, f"`{field.name}`", MOLD_FIELDS[field.name])
        offset += field.sizeof()
    event = sample("itch50", glimpse.MESSAGES["S"])
    packet = mold.encode_packet(mold.Header("TODAY", 1, 1), [encode(event)])
    yield from _example(packet, f"Message 1 of session TODAY: {describe(event)}")


def page(protocol: str) -> str:
    title, families = PAGES[protocol]
    lines = [f"# {title} messages", "", MADE]
    for heading, family in families.items():
        links = (
            f"[`{x}` {k.__name__}](#{x.lower().strip('+')}-{k.__name__.lower()})"
            for x, k in family.items()
        )
        lines += ["", f"## {heading}", "", ", ".join(links)]
        for letter, kind in family.items():
            lines += _message(protocol, letter, kind)
    lines += {"ouch50": _options, "soup": _mold}.get(protocol, list)()
    long = [key for key in CODES[protocol] if len(codes_under(protocol, key)) > INLINE_CODES_MAX]
    lines += ["", "## Codes", "", "Nasdaq adds codes from time to time, so accept any."] * bool(
        long
    )
    for key in long:
        lines += ["", f"### `{key}`", *_table("Code", "Meaning")]
        lines += [_row(_code(x), meaning) for x, meaning in codes_under(protocol, key).items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        Path(sys.argv[1], f"messages-{name}.md").write_text(page(name), "utf-8")
