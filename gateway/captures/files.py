"""Opening a capture by its name."""

import hashlib
import logging
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

from ...engine.errors import InvalidError
from ...protocol.captures import Batch, CaptureError, CaptureReader, Notice
from ...protocol.captures.feed import single_feed
from ...protocol.captures.items import Item
from ...protocol.captures.source import CHUNK_BYTES, Source, unpacked

log = logging.getLogger(__name__)

STANDARD_INPUT = "-"
DIGESTED_BYTES = 16 << 20  # Journals hold this digest, so it must never change.


class CaptureFile:
    """Each pass reads it afresh. A fault in it is an `InvalidError` that names it."""

    def __init__(
        self,
        path: Path,
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
    ) -> None:
        self.path = path
        self.name = "standard input" if str(path) == STANDARD_INPUT else str(path)
        self.size: int | None = None  # Known once it is open, if it is a plain file
        self.bytes_read = 0
        self.reader = CaptureReader(())
        self._choices = protocol, inbound, tuple(ports)

    def items(self) -> Iterator[Item]:
        return self._naming_faults(self._read())

    def feed(self) -> Iterator[Item]:
        return self._naming_faults(single_feed(self._read()))

    def feed_batches(self) -> Iterator[Batch]:
        """With the notices sent to the log."""
        for item in self.feed():
            if isinstance(item, Batch):
                yield item
            else:
                log.warning("%s: %s", self.name, tell(item))

    def digest(self) -> str:
        """Of its start, unpacked, so that it is known again under any name or compression."""
        try:
            source, _ = unpacked(Source(self._chunks()), lambda cut: None)
            return hashlib.sha256(source.take(DIGESTED_BYTES)).hexdigest()
        except CaptureError as error:
            raise InvalidError(f"{self.name}: {error}") from None

    def _read(self) -> CaptureReader:
        protocol, inbound, ports = self._choices
        self.reader = CaptureReader(self._chunks(), protocol=protocol, inbound=inbound, ports=ports)
        return self.reader

    def _chunks(self) -> Iterator[bytes]:
        self.bytes_read, is_piped = 0, str(self.path) == STANDARD_INPUT
        try:
            if not is_piped and stat.S_ISREG((status := self.path.stat()).st_mode):
                self.size = status.st_size
            with nullcontext(sys.stdin.buffer) if is_piped else self.path.open("rb") as file:
                while chunk := file.read1(CHUNK_BYTES):  # type: ignore[union-attr]
                    self.bytes_read += len(chunk)
                    yield chunk
        except OSError as error:
            raise InvalidError(f"{self.name}: {error.strerror}") from None

    def _naming_faults(self, items: Iterable[Item]) -> Iterator[Item]:
        try:
            yield from items
        except CaptureError as error:
            raise InvalidError(f"{self.name}: {error}") from None


def tell(notice: Notice) -> str:
    return {"gap": "gap: ", "skipped": "skipped "}.get(notice.kind, "") + notice.text
