"""Nasdaq's BinaryFILE: messages behind two-byte lengths, which some tools leave at zero."""

import re
from collections.abc import Iterator
from functools import cache

from .. import itch
from ..message import layout
from ..soup.packets import split
from .detect import fitting
from .items import Batch, CaptureError, Flow, Item, Notice
from .source import Source

FLOW = Flow("file")
SNIFFED_BYTES = 4096


@cache
def _itch_lengths() -> dict[bytes, int]:
    return {letter.encode(): layout(kind).sizeof() for letter, kind in itch.MESSAGES.items()}


@cache
def _itch_records(zeroed: bool) -> re.Pattern[bytes]:
    """Splits a run of known messages far faster than a loop. Its last match is what is left."""
    shapes = [
        b"(?<=%b)%b.{%d}" % (re.escape(bytes([0 if zeroed else length])), letter, length - 1)
        for letter, length in sorted(_itch_lengths().items(), key=lambda s: s[0] not in b"ADUEX")
    ]
    return re.compile(b"\\0.(%b)|.+" % b"|".join(shapes), re.DOTALL)


def _known_run(data: bytes, zeroed: bool) -> tuple[list[bytes], bytes]:
    messages: list[bytes] = _itch_records(zeroed).findall(data)
    if not messages or messages[-1]:
        return messages, b""
    messages.pop()
    return messages, data[sum(map(len, messages)) + 2 * len(messages) :]


def detect(source: Source, protocol: str | None, inbound: bool | None) -> tuple[str, bool, bool]:
    """The protocol, whether the client sent it, and whether the lengths are zeroed."""
    head = source.peek(SNIFFED_BYTES)
    if protocol in (None, "itch50") and _known_run(head, zeroed=True)[0]:
        return "itch50", False, True
    messages = split(head)[0]
    votes = {
        (name, sent): sum(name in fitting(sent, message) for message in messages)
        for name in ([protocol] if protocol else ["itch50", "ouch50", "ouch42"])
        for sent in ([False, True] if inbound is None else [inbound])
    }
    best = max(votes, key=lambda choice: votes[choice])
    if votes[best] * 2 >= len(messages) > 0 or protocol:
        return *best, False
    if inbound is not None:
        detect(source, None, None)
        raise CaptureError("its messages go in the other direction than the one given")
    if messages and all("itch50" in fitting(False, message[1:]) for message in messages):
        raise CaptureError("its messages have a byte ahead of their type, as ITCH 5.2's do")
    raise CaptureError(
        f"it begins with {head[:8].hex(' ')}, which is not pcap, pcapng or a BinaryFILE of "
        "ITCH 5.0 or OUCH, plain or compressed with gzip, zstd, xz or bzip2"
    )


def batches(source: Source, protocol: str, inbound: bool, zeroed: bool) -> Iterator[Item]:
    rest, sequence = b"", 1
    while data := source.take_some():
        messages, rest = _known_run(rest + data, zeroed)
        if not zeroed:
            others, rest = split(rest)
            messages += filter(None, others)  # An empty record ends a session.
        if messages:
            yield Batch(protocol, inbound, messages, FLOW, sequence)
            sequence += len(messages)
        if zeroed and len(rest) > 2 + max(_itch_lengths().values()):
            where = f"byte {source.offset - len(rest):,}"
            yield Notice(
                "cut", f"reading stops at {where}: a message of unknown type has no length"
            )
            return
    if rest and not (zeroed and rest == bytes(2)):
        where = f"byte {source.offset:,}, {len(rest)} bytes into message {sequence:,}"
        yield Notice("cut", f"the file ends at {where}")
