"""Recognises a capture by its content, and reads it in flat memory."""

from collections.abc import Iterable, Iterator

from . import binaryfile
from .detect import fits
from .items import Batch, CaptureError, Item, Notice
from .pcap import PCAP_MAGICS, PCAPNG_MAGIC, Frame, pcap_frames, pcapng_frames
from .source import Source, unpacked
from .traffic import Traffic

REASONS_SHOWN_MAX = 4


class CaptureReader:
    """Iterate once. `CaptureError` if the format is unknown or there is no message at all."""

    def __init__(
        self,
        chunks: Iterable[bytes],
        *,
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
    ) -> None:
        self.format = ""
        self.comments: list[bytes] = []  # Of a pcapng
        self._source = Source(iter(chunks))
        self._protocol, self._inbound, self._ports = protocol, inbound, frozenset(ports)

    def __iter__(self) -> Iterator[Item]:
        has_messages, instead = False, dict[str, None]()
        for item in self._items():
            if not has_messages and len(instead) < REASONS_SHOWN_MAX:
                instead |= dict.fromkeys(_describe(item))
            has_messages = has_messages or _has_message(item)
            yield item
        if not has_messages:
            details = f" ({'; '.join(instead)})" * bool(instead)
            raise CaptureError(f"this {self.format} holds no OUCH or ITCH 5.0 message{details}")

    def _items(self) -> Iterator[Item]:
        cuts: list[str] = []
        source, compressions = unpacked(self._source, cuts.append)
        magic = source.peek(4)
        if not magic:
            raise CaptureError(cuts[0] if cuts else "it is empty")
        if magic == PCAPNG_MAGIC:
            name, items = "pcapng", self._traffic(pcapng_frames(source, self.comments))
        elif magic in PCAP_MAGICS:
            name, items = "pcap", self._traffic(pcap_frames(source))
        else:
            found = binaryfile.detect(source, self._protocol, self._inbound)
            if self._ports:
                raise CaptureError("it is a BinaryFILE, which has no ports to choose from")
            name, items = "BinaryFILE", binaryfile.batches(source, *found)
        self.format = ", ".join([name, *reversed(compressions)])
        yield from items
        yield from (Notice("cut", text) for text in cuts)

    def _traffic(self, frames: Iterator[Frame | Notice]) -> Iterator[Item]:
        traffic, notices = Traffic(self._protocol, self._ports), []
        for frame in frames:
            if isinstance(frame, Notice):
                notices.append(frame)
            else:
                yield from traffic.add(frame)
        yield from traffic.finish()
        yield from notices


def _has_message(item: Item) -> bool:
    if not isinstance(item, Batch) or item.protocol == "soup":
        return False
    return any(fits(item.protocol, item.inbound, message) for message in item.messages)


def _describe(item: Item) -> list[str]:
    if isinstance(item, Notice):
        return [f"skipped {item.text}" if item.kind == "skipped" else item.text]
    if item.protocol in ("soup", "http"):
        return ["it has session packets"]
    return ["it has messages of no known type and length"] * bool(item.messages)
