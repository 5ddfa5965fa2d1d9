"""The files of one capture: what each holds, and their order in time."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain
from math import inf
from typing import Any, NamedTuple

from ..history import TIMESTAMP
from ..items import CaptureError, CaptureNotice
from . import binaryfile
from .compression import unpacked
from .pcap import MAGICS, PCAPNG_MAGIC, Frames, frames_of
from .source import Source
from .writing import OUR_MARK, pcapng_opening

MERGED_RECORDS = 1000
START_OF_DAY = re.compile(b"S.{10}O", re.DOTALL)

Piece = Frames | Sequence[bytes] | CaptureNotice


class CapturePart(NamedTuple):
    name: str
    chunks: Callable[[bool], Iterable[bytes]]  # It is told when this is only a glance.
    can_reopen: bool = True
    is_optional: bool = False  # Found in a folder or an archive, among who knows what


class EmptyError(CaptureError):
    pass


class OpenPart:
    """`CaptureError` if it is not a capture."""

    def __init__(
        self,
        part: CapturePart,
        protocol: str | None,
        inbound: bool | None,
        *,
        is_glance: bool = False,
    ) -> None:
        self.part, self._cuts = part, list[str]()
        self.comments: list[bytes] = []
        self.content: binaryfile.Content | None = None  # Of a BinaryFILE
        source, compressions = unpacked(Source(iter(part.chunks(is_glance))), self._cuts.append)
        if not (magic := source.peek(4)):
            raise CaptureError(self._cuts[0]) if self._cuts else EmptyError("it is empty")
        pieces: Iterator[Piece]
        if magic in MAGICS:
            name = "pcapng" if magic == PCAPNG_MAGIC else "pcap"
            pieces = frames_of(source, self.comments)
        else:
            name, self.content = "BinaryFILE", binaryfile.detect(source, protocol, inbound)
            pieces = binaryfile.runs(source, self.content)
        self.format = ", ".join([name, *reversed(compressions)])
        bare = pcapng_opening([])  # As release 0.1 began a fuzz finding's
        is_bare = name == "pcapng" and source.peek(len(bare)) == bare
        first = next(pieces, None)
        self.is_ours = is_bare or any(each.startswith(OUR_MARK) for each in self.comments)
        self._pieces = pieces if first is None else chain([first], pieces)
        self.start, self.opens_a_day = 0, False
        if isinstance(first, Frames):
            self.start = first.form.time(first.records[0]) or 0
        elif (
            first
            and not isinstance(first, CaptureNotice)
            and self.content == ("itch50", False, False)
        ):
            self.start = int.from_bytes(first[0][TIMESTAMP])
            self.opens_a_day = bool(START_OF_DAY.fullmatch(first[0]))

    def pieces(self, *, is_one_of_many: bool) -> Iterator[Piece]:
        cuts = (CaptureNotice("cut", text) for text in self._cuts)
        for piece in chain(self._pieces, cuts):
            if is_one_of_many and isinstance(piece, CaptureNotice):
                piece = piece._replace(text=f"{self.part.name}: {piece.text}")
            yield piece

    def close(self) -> None:
        self._pieces = iter(())


class Cursor:
    def __init__(self, pieces: Iterator[Piece]) -> None:
        self.pieces, self.index = pieces, 0
        self.frames: Any = None


def in_time_order(
    parts: Sequence[tuple[int, Callable[[], Iterator[Piece]]]],
) -> Iterator[Frames | CaptureNotice]:
    """Each is given with its first time, and is opened only when that comes."""
    pending, heap = deque(enumerate(parts)), list[tuple[int, int, Cursor]]()
    merged: Frames | None = None
    while pending or heap:
        if pending and (not heap or pending[0][1][0] < heap[0][0]):
            number, (time, pieces) = pending.popleft()
            cursor = Cursor(pieces())
        else:
            time, number, cursor = heappop(heap)
        if cursor.frames:
            limit = min(heap[0][0] if heap else inf, pending[0][1][0] if pending else inf)
            form, records = _take_until(cursor, limit)
            if merged and (merged.form != form or len(merged.records) >= MERGED_RECORDS):
                yield merged
                merged = None
            merged = merged or Frames(form, [])
            merged.records.extend(records)
        while not cursor.frames and (piece := next(cursor.pieces, None)):
            if isinstance(piece, CaptureNotice):
                yield piece
            else:
                cursor.frames, cursor.index = piece, 0
        if cursor.frames:
            time = cursor.frames.form.time(cursor.frames.records[cursor.index]) or time
            heappush(heap, (time, number, cursor))
    if merged:
        yield merged


def _take_until(cursor: Cursor, limit: float) -> Frames:
    (form, records), start = cursor.frames, cursor.index
    end = len(records) if not start and (form.time(records[-1]) or 0) <= limit else start + 1
    while end < len(records) and (form.time(records[end]) or 0) <= limit:
        end += 1
    cursor.frames, cursor.index = cursor.frames if end < len(records) else None, end
    return Frames(form, records[start:end])
