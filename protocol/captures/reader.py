"""Recognises a capture by its content, and reads it in flat memory."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from .detect import fits
from .files.parts import CapturePart, EmptyError, OpenPart, Piece, in_time_order
from .files.pcap import Frames
from .items import Batch, CaptureError, CaptureFlow, CaptureNotice, Item
from .ledger import CaptureLedger
from .traffic.sorting import Traffic

REASONS_SHOWN_MAX = 6
NOT_CAPTURES = "files that are not captures"


class CaptureReader:
    """Iterate once. `CaptureError` if a format is unknown or there is no message at all.

    It takes the chunks of one file, or the parts of a capture that is in several.
    """

    def __init__(
        self,
        *parts: CapturePart | Iterable[bytes],
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
        hosts: Iterable[str] = (),
    ) -> None:
        self.format = ""
        self._comments: list[list[bytes]] = []
        self.ledger = CaptureLedger()
        self._parts = [each if isinstance(each, CapturePart) else _part_of(each) for each in parts]
        self._protocol, self._inbound = protocol, inbound
        self._ports, self._hosts = frozenset(ports), frozenset(hosts)

    @property
    def comments(self) -> list[bytes]:
        """Of the pcapng sections that have been read."""
        return [comment for each in self._comments for comment in each]

    def __iter__(self) -> Iterator[Item]:
        has_messages, instead = False, dict[str, None]()
        for item in self._items():
            if not has_messages and len(instead) < REASONS_SHOWN_MAX:
                instead |= dict.fromkeys(_describe(item))
            has_messages = has_messages or _has_message(item)
            if isinstance(item, Batch) and item.protocol not in ("soup", "http"):
                self.ledger.messages.used += len(item.messages)
            yield item
        self.ledger.check()
        if not has_messages:
            reasons = [*instead, *(text for n in self.ledger.notices() for text in _describe(n))]
            details = f" ({'; '.join(reasons)})" * bool(reasons)
            raise CaptureError(f"this {self.format} holds no OUCH or ITCH 5.0 message{details}")

    def _items(self) -> Iterator[Item]:
        parts = self._survey()
        formats = "; ".join(dict.fromkeys(part.format for part in parts))
        self.format = formats if len(parts) == 1 else f"set of {len(parts):,} files ({formats})"
        files = [part for part in parts if part.content]
        if files and (self._ports or self._hosts):
            raise CaptureError("it is a BinaryFILE, which has no ports to choose from")
        if sum(part.opens_a_day for part in files) < 2:  # Or times of day would shuffle the days.
            files.sort(key=lambda part: part.start)
        yield from self._binaryfiles(files)
        packets = sorted((part for part in parts if not part.content), key=lambda p: p.start)
        if packets:
            yield from self._traffic(packets)

    def _survey(self) -> list[OpenPart]:
        files, parts, refusals = self.ledger.files, [], []
        files.found, is_alone = len(self._parts), len(self._parts) == 1
        for part in self._parts:
            is_glance = part.can_reopen and not is_alone
            try:
                parts.append(OpenPart(part, self._protocol, self._inbound, is_glance=is_glance))
            except CaptureError as error:
                refusals.append(CaptureError(f"{part.name}: {error}"))
                if is_alone and not part.is_optional:
                    raise
                if not (part.is_optional or isinstance(error, EmptyError)):
                    raise refusals[-1] from None
                files.leave_out(NOT_CAPTURES, 1, str(refusals[-1]).partition(", which")[0])
                continue
            files.used += 1
            if is_glance:
                parts[-1].close()
        if not parts:
            raise refusals[0] if refusals else CaptureError("it holds no file")
        return parts

    def _pieces(self, part: OpenPart) -> Iterator[Piece]:
        is_one_of_many = len(self._parts) > 1
        if is_one_of_many and part.part.can_reopen:
            part = OpenPart(part.part, self._protocol, self._inbound)
        self._comments.append(part.comments)
        return part.pieces(is_one_of_many=is_one_of_many)

    def _binaryfiles(self, parts: Sequence[OpenPart]) -> Iterator[Item]:
        numbers: dict[tuple[str, bool], int] = {}
        for part in parts:
            assert part.content
            stream, is_cut = part.content[:2], False
            for piece in self._pieces(part):
                if isinstance(piece, CaptureNotice):
                    is_cut = True
                    yield piece
                elif not isinstance(piece, Frames):
                    first = numbers.get(stream, 1)
                    numbers[stream] = first + len(piece)
                    self.ledger.messages.found += len(piece)
                    yield Batch(*stream, piece, CaptureFlow("file"), first)
            if is_cut and part is not parts[-1]:
                yield CaptureNotice("gap", f"what was at the end of {part.part.name} is missing")

    def _traffic(self, parts: Sequence[OpenPart]) -> Iterator[Item]:
        is_ours = all(part.is_ours for part in parts)
        traffic = Traffic(self.ledger, self._protocol, self._ports, self._hosts, is_ours)
        openers = [(part.start, partial(self._pieces, part)) for part in parts]
        notices = []
        for piece in in_time_order(openers) if len(parts) > 1 else self._pieces(parts[0]):
            if isinstance(piece, CaptureNotice):
                notices.append(piece)
            elif isinstance(piece, Frames):
                self.ledger.frames.found += len(piece.records)
                yield from traffic.add(piece)
        yield from traffic.finish()
        yield from notices


def _part_of(chunks: Iterable[bytes]) -> CapturePart:
    return CapturePart("a stream", lambda _: chunks, can_reopen=False)


def _has_message(item: Item) -> bool:
    if not isinstance(item, Batch) or item.protocol == "soup":
        return False
    return any(fits(item.protocol, item.inbound, message) for message in item.messages)


def _describe(item: Item) -> list[str]:
    if isinstance(item, CaptureNotice):
        text = f"skipped {item.text}" if item.kind == "skipped" else item.text
        return [text] * (item.kind != "closed")
    if item.protocol in ("soup", "http"):
        return ["it has session packets"]
    return ["it has messages of no known type and length"] * bool(item.messages)
