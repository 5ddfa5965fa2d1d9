"""Nasdaq's BinaryFILE: each message follows a two-byte length, which some tools leave at zero."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...protocols import ITCH50
from ...soup.packets import LENGTH_BYTES, split
from ..detect import MARKET_DATA_FIRST
from ..evidence import FOREIGN, ProtocolEvidence
from ..items import CaptureError, CaptureNotice
from ..records import PackedMessages, itch_lengths
from .byte_reader import ByteReader
from .unsupported import describe_unsupported

SAMPLE_BYTES = 4096
ZERO_LENGTH = bytes(LENGTH_BYTES)


class BinaryFileKind(NamedTuple):
    """What a BinaryFILE holds."""

    protocol: str
    inbound: bool
    has_zero_lengths: bool = False  # Each message's length has to be taken from its type.


def detect_kind(reader: ByteReader, protocol: str | None, inbound: bool | None) -> BinaryFileKind:
    """Tell from its first bytes what a BinaryFILE holds, where the user has not said.

    `protocol` and `inbound` are the user's choices, or None for each that is to be detected.
    Raise `CaptureError`, saying what the file is instead, if it is not one that we can read.
    """
    sample = reader.peek(SAMPLE_BYTES)
    if protocol in (None, ITCH50.name):
        messages, _ = _split_by_type(sample)
        if messages:
            return BinaryFileKind(ITCH50.name, inbound=False, has_zero_lengths=True)
    messages = [message for message in split(sample)[0] if message]
    directions = [False, True] if inbound is None else [inbound]
    fitting_counts: dict[BinaryFileKind, int] = {}
    for is_inbound in directions:
        evidence = ProtocolEvidence([protocol] if protocol else MARKET_DATA_FIRST)
        fitting = 0
        for message in messages:
            if evidence.add(is_inbound, message):
                fitting += 1
        name = protocol or evidence.best_guess()
        if protocol or (name != FOREIGN and 3 * fitting >= len(messages)):
            fitting_counts[BinaryFileKind(name, is_inbound)] = fitting
    if fitting_counts:
        return max(fitting_counts, key=fitting_counts.__getitem__)
    if inbound is not None:
        # This raises its own error if the direction is not what is wrong.
        detect_kind(reader, protocol=None, inbound=None)
        raise CaptureError("its messages go in the other direction than the one given")
    raise CaptureError(f"it {describe_unsupported(sample)}")


def read_messages(
    reader: ByteReader, kind: BinaryFileKind
) -> Iterator[Sequence[bytes] | CaptureNotice]:
    """Yield a BinaryFILE's messages in batches, and a notice if the rest cannot be read."""
    unread = b""
    count = 0
    while data := reader.read_available():
        batches, unread = _split_batches(unread + data, kind)
        for batch in batches:
            if batch:
                count += len(batch)
                yield batch
        if kind.has_zero_lengths and len(unread) > LENGTH_BYTES + max(itch_lengths().values()):
            where = f"byte {reader.offset - len(unread):,}"
            if unread.startswith(ZERO_LENGTH):
                why = "a message of unknown type has no length"
            else:
                why = "the lengths were zero until there, and the next is not"
            yield CaptureNotice("cut", f"reading stops at {where}: {why}")
            return
    if unread and not (kind.has_zero_lengths and unread == ZERO_LENGTH):
        where = f"byte {reader.offset:,}, {len(unread)} bytes into message {count + 1:,}"
        yield CaptureNotice("cut", f"the file ends at {where}")


def _split_batches(data: bytes, kind: BinaryFileKind) -> tuple[list[Sequence[bytes]], bytes]:
    """Split bytes into batches of whole messages, which may be empty, and the bytes left over."""
    if kind.has_zero_lengths:
        messages, rest = _split_by_type(data)
        return [messages], rest
    batches: list[Sequence[bytes]] = []
    if kind.protocol == ITCH50.name:  # The fast path, up to the first odd message
        packed, data = PackedMessages.leading(data)
        batches.append(packed)
    records, rest = split(data)
    batches.append(list(filter(None, records)))  # An empty record only marks the end of a session.
    return batches, rest


def _split_by_type(data: bytes) -> tuple[list[bytes], bytes]:
    """Split ITCH whose length fields are zero into whole messages, and the bytes left over."""
    lengths = itch_lengths()
    messages = []
    start = 0
    while data.startswith(ZERO_LENGTH, start):
        body = start + LENGTH_BYTES
        length = lengths.get(data[body : body + 1])
        if not length or body + length > len(data):
            break
        start = body + length
        messages.append(data[body:start])
    return messages, data[start:]
