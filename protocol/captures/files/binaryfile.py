"""Nasdaq's BinaryFILE: messages behind two-byte lengths, which some tools leave at zero."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...soup.packets import LENGTH_BYTES, split
from ..evidence import FOREIGN, Evidence
from ..items import CaptureError, CaptureNotice
from ..records import PackedMessages, itch_lengths
from .source import Source
from .strangers import what_it_is

SNIFFED_BYTES = 4096
NO_LENGTH = bytes(LENGTH_BYTES)


class Content(NamedTuple):
    protocol: str
    inbound: bool
    is_zeroed: bool = False


def _split_zeroed(data: bytes) -> tuple[list[bytes], bytes]:
    messages, start, lengths = [], 0, itch_lengths()
    while data.startswith(NO_LENGTH, start) and (size := lengths.get(data[start + 2 : start + 3])):
        if (end := start + LENGTH_BYTES + size) > len(data):
            break
        messages.append(data[start + LENGTH_BYTES : end])
        start = end
    return messages, data[start:]


def detect(source: Source, protocol: str | None, inbound: bool | None) -> Content:
    head = source.peek(SNIFFED_BYTES)
    if protocol in (None, "itch50") and _split_zeroed(head)[0]:
        return Content("itch50", False, True)
    messages, votes = list(filter(None, split(head)[0])), {}
    for sent in [False, True] if inbound is None else [inbound]:
        evidence = Evidence([protocol] if protocol else ["itch50", "ouch50", "ouch42"])
        fitting = sum(evidence.weigh(sent, message) for message in messages)
        found = protocol or evidence.likeliest()
        if protocol or (found != FOREIGN and 3 * fitting >= len(messages)):
            votes[Content(found, sent)] = fitting
    if votes:
        return max(votes, key=votes.__getitem__)
    if inbound is not None:
        detect(source, None, None)
        raise CaptureError("its messages go in the other direction than the one given")
    raise CaptureError(f"it {what_it_is(head)}")


def runs(source: Source, content: Content) -> Iterator[Sequence[bytes] | CaptureNotice]:
    rest, count = b"", 0
    while data := source.take_some():
        rest += data
        regular: Sequence[bytes] = ()
        if content.is_zeroed:
            others, rest = _split_zeroed(rest)
        else:
            if content.protocol == "itch50":
                regular, rest = PackedMessages.leading(rest)
            others, rest = split(rest)
        # An empty record ends a session.
        for run in filter(None, (regular, list(filter(None, others)))):
            count += len(run)
            yield run
        if content.is_zeroed and len(rest) > LENGTH_BYTES + max(itch_lengths().values()):
            where = f"byte {source.offset - len(rest):,}"
            why = "a message of unknown type has no length"
            yield CaptureNotice("cut", f"reading stops at {where}: {why}")
            return
    if rest and not (content.is_zeroed and rest == NO_LENGTH):
        where = f"byte {source.offset:,}, {len(rest)} bytes into message {count + 1:,}"
        yield CaptureNotice("cut", f"the file ends at {where}")
