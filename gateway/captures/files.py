"""Opening a capture by its names."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import cached_property, partial
from pathlib import Path

from ...engine.errors import InvalidError
from ...protocol.captures import (
    CaptureError,
    CaptureLedger,
    CaptureNotice,
    CapturePart,
    CaptureReader,
)
from ...protocol.captures.feed import NoFeedError, single_feed
from ...protocol.captures.files.compression import unpacked
from ...protocol.captures.files.source import CHUNK_BYTES, Source
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import ELSEWHERE
from ..config.scenario import Scenario
from .finding import Found, find_files, name_of

log = logging.getLogger(__name__)

DIGESTED_BYTES = 16 << 20  # Journals hold this digest, so it must never change.
GLANCE_BYTES = 1 << 13

# Told of each chunk that is read, for a progress bar
on_progress: ContextVar[Callable[["CaptureFile"], None] | None] = ContextVar("", default=None)


class CaptureFile:
    """One file or many. Each pass reads it afresh. A fault is an `InvalidError` that names it."""

    def __init__(
        self,
        paths: Path | Sequence[Path],
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
        hosts: Iterable[str] = (),
    ) -> None:
        self.paths = [paths] if isinstance(paths, Path) else list(paths)
        more = len(self.paths) - 1
        self.name = name_of(self.paths[0]) + f" and {more:,} more" * bool(more)
        self.bytes_read = 0
        self.reader = CaptureReader()
        self._choices = protocol, inbound, tuple(ports), tuple(hosts)

    @classmethod
    def of(cls, scenario: Scenario) -> "CaptureFile":
        assert scenario.capture
        return cls([Path(each) for each in (scenario.capture, *scenario.capture_more)])

    def for_second_pass(self) -> "CaptureFile":
        """For a second pass, while the first goes on."""
        return CaptureFile(self.paths, *self._choices)

    again = for_second_pass  # TEMPORARY

    @cached_property
    def files(self) -> list[Found]:
        return find_files(self.paths)

    @cached_property
    def size(self) -> int | None:
        """None if it can be read only once."""
        sizes = [each.size for each in self.files]
        return None if None in sizes else sum(filter(None, sizes))

    @property
    def ledger(self) -> CaptureLedger:
        """Of the latest pass."""
        return self.reader.ledger

    def items(self) -> Iterator[Item]:
        return self._naming_faults(self._read())

    def feed(self, see: Callable[[Item], Item | None] = lambda item: item) -> Iterator[Item]:
        """`see` has each item first, and keeps it from the feed by returning None."""
        items = filter(None, map(see, self._read()))
        return self._naming_faults(single_feed(items, self.ledger))

    def logged_feed(self) -> Iterator[Item]:
        for item in self.feed():
            if isinstance(item, CaptureNotice):
                self.warn(describe_notice(item))
            yield item
        self.ledger.check()
        self.log_ledger()

    def log_ledger(self) -> None:
        for notice in self.ledger.notices(ELSEWHERE):
            self.warn(describe_notice(notice))

    def warn(self, text: str) -> None:
        log.warning("%s: %s", self.name, text)

    def digest(self) -> str:
        """Of its files' starts, unpacked, so that it is known under any names or compression."""
        digests = []
        for each in self.files:
            try:
                source, _ = unpacked(Source(self._chunks(each, False)), lambda cut: None)
                start = source.take(max(DIGESTED_BYTES // len(self.files), GLANCE_BYTES))
            except CaptureError as error:
                raise InvalidError(f"{each.name}: {error}") from None
            digests.append(hashlib.sha256(start).hexdigest())
        joined = "".join(sorted(digests))
        return joined if len(digests) == 1 else hashlib.sha256(joined.encode()).hexdigest()

    def _read(self) -> CaptureReader:
        protocol, inbound, ports, hosts = self._choices
        parts = (
            CapturePart(
                each.name, partial(self._chunks, each), each.size is not None, each.is_optional
            )
            for each in self.files
        )
        self.bytes_read = 0
        self.reader = CaptureReader(
            *parts, protocol=protocol, inbound=inbound, ports=ports, hosts=hosts
        )
        return self.reader

    def _chunks(self, found: Found, is_glance: bool) -> Iterator[bytes]:
        try:
            with found.open() as file:
                while chunk := file.read1(GLANCE_BYTES if is_glance else CHUNK_BYTES):
                    self.bytes_read += 0 if is_glance else len(chunk)
                    if report := on_progress.get():
                        report(self)
                    yield chunk
        except OSError as error:
            raise InvalidError(f"{found.name}: {error.strerror or error}") from None

    def _naming_faults(self, items: Iterable[Item]) -> Iterator[Item]:
        try:
            yield from items
        except CaptureError as error:
            reasons = [describe_notice(each) for each in self.ledger.notices()]
            details = f" ({'; '.join(reasons)})" * bool(reasons and isinstance(error, NoFeedError))
            is_named = any(str(error).startswith(f"{each.name}: ") for each in self.files)
            raise InvalidError(f"{self.name}: " * (not is_named) + f"{error}{details}") from None


def describe_notice(notice: CaptureNotice) -> str:
    return {"gap": "gap: ", "skipped": "skipped "}.get(notice.kind, "") + notice.text


tell = describe_notice  # TEMPORARY
