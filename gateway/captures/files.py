"""Opens a capture by its file names, and reports its faults under those names."""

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
from ...protocol.captures.files.byte_reader import CHUNK_BYTES, ByteReader
from ...protocol.captures.files.compression import decompressed
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import ELSEWHERE
from ..config.scenario import Scenario
from .finding import InputFile, find_files, name_of

log = logging.getLogger(__name__)

DIGESTED_BYTES = 16 << 20  # Journals hold this digest, so it must never change.
PREVIEW_BYTES = 1 << 13
NOTICE_PREFIXES = {"gap": "gap: ", "skipped": "skipped "}

# Called after each chunk that is read, for a progress bar
on_progress: ContextVar[Callable[["CaptureFile"], None] | None] = ContextVar("", default=None)


class CaptureFile:
    """A capture in one file or many. Each pass over it reads it afresh.

    Whatever is wrong with it is raised as an `InvalidError` that names the file. The options after
    `paths` are those of `CaptureReader`.
    """

    def __init__(
        self,
        paths: Path | Sequence[Path],
        protocol: str | None = None,
        inbound: bool | None = None,
        ports: Iterable[int] = (),
        hosts: Iterable[str] = (),
    ) -> None:
        self.paths = [paths] if isinstance(paths, Path) else list(paths)
        self.name = name_of(self.paths[0])
        if len(self.paths) > 1:
            self.name += f" and {len(self.paths) - 1:,} more"
        self.bytes_read = 0  # In the latest pass
        self.reader = CaptureReader()  # Of the latest pass
        self._protocol = protocol
        self._inbound = inbound
        self._ports = tuple(ports)
        self._hosts = tuple(hosts)

    @classmethod
    def of(cls, scenario: Scenario) -> "CaptureFile":
        """Return the capture that a scenario names."""
        assert scenario.capture
        return cls([Path(name) for name in (scenario.capture, *scenario.capture_more)])

    def for_second_pass(self) -> "CaptureFile":
        """Return a copy that can be read while a pass over this one is still going on."""
        return CaptureFile(self.paths, self._protocol, self._inbound, self._ports, self._hosts)

    @cached_property
    def files(self) -> list[InputFile]:
        """The files that the paths stand for, with folders, patterns and zip archives expanded."""
        return find_files(self.paths)

    @cached_property
    def size(self) -> int | None:
        """The total size in bytes, or None if the capture can be read only once, as a pipe can."""
        total = 0
        for file in self.files:
            if file.size is None:
                return None
            total += file.size
        return total

    @property
    def ledger(self) -> CaptureLedger:
        """The ledger of the latest pass."""
        return self.reader.ledger

    def items(self) -> Iterator[Item]:
        """Start a pass that yields every batch and notice."""
        return self._with_named_errors(self._new_reader())

    def feed(self, see: Callable[[Item], Item | None] = lambda item: item) -> Iterator[Item]:
        """Start a pass that yields one ITCH feed, as `single_feed` chooses it.

        `see` is given every item of the capture first. It returns the item to pass on, or None.
        """
        items = filter(None, map(see, self._new_reader()))
        return self._with_named_errors(single_feed(items, self.ledger))

    def logged_feed(self) -> Iterator[Item]:
        """Start a pass that yields one ITCH feed, and logs each notice.

        At the end it checks that the ledger balances, and logs all that was left out.
        """
        for item in self.feed():
            if isinstance(item, CaptureNotice):
                self.warn(describe_notice(item))
            yield item
        self.ledger.check()
        self.log_ledger()

    def log_ledger(self) -> None:
        """Log what has been left out, apart from the ports and addresses that were not chosen."""
        for notice in self.ledger.notices(ELSEWHERE):
            self.warn(describe_notice(notice))

    def warn(self, text: str) -> None:
        """Log a warning under the capture's name."""
        log.warning("%s: %s", self.name, text)

    def digest(self) -> str:
        """Return a hash of the start of each file, by which a journal recognises its capture.

        It does not depend on the files' names, order or compression.
        """
        digests = []
        for file in self.files:
            try:
                raw = ByteReader(self._read_chunks(file, is_preview=False))
                reader, _ = decompressed(raw, report_cut=lambda why: None)
                start = reader.read(max(DIGESTED_BYTES // len(self.files), PREVIEW_BYTES))
            except CaptureError as error:
                raise InvalidError(f"{file.name}: {error}") from None
            digests.append(hashlib.sha256(start).hexdigest())
        if len(digests) == 1:
            return digests[0]
        return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()

    def _new_reader(self) -> CaptureReader:
        """Return the reader for a new pass, which replaces `reader` and resets `bytes_read`."""
        parts = [
            CapturePart(
                file.name,
                partial(self._read_chunks, file),
                can_reopen=file.size is not None,
                is_optional=file.is_optional,
            )
            for file in self.files
        ]
        self.bytes_read = 0
        self.reader = CaptureReader(
            *parts,
            protocol=self._protocol,
            inbound=self._inbound,
            ports=self._ports,
            hosts=self._hosts,
        )
        return self.reader

    def _read_chunks(self, file: InputFile, is_preview: bool) -> Iterator[bytes]:
        """Yield a file's bytes and report progress. A preview does not add to `bytes_read`."""
        chunk_bytes = PREVIEW_BYTES if is_preview else CHUNK_BYTES
        try:
            with file.open() as stream:
                while chunk := stream.read1(chunk_bytes):
                    if not is_preview:
                        self.bytes_read += len(chunk)
                    if report_progress := on_progress.get():
                        report_progress(self)
                    yield chunk
        except OSError as error:
            raise InvalidError(f"{file.name}: {error.strerror or error}") from None

    def _with_named_errors(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield the items, and turn a `CaptureError` into an `InvalidError` that names the file."""
        try:
            yield from items
        except CaptureError as error:
            text = str(error)
            if not any(text.startswith(f"{file.name}: ") for file in self.files):
                text = f"{self.name}: {text}"
            left_out = [describe_notice(notice) for notice in self.ledger.notices()]
            if isinstance(error, NoFeedError) and left_out:
                text += f" ({'; '.join(left_out)})"
            raise InvalidError(text) from None


def describe_notice(notice: CaptureNotice) -> str:
    """Return a notice as a line for the user."""
    return NOTICE_PREFIXES.get(notice.kind, "") + notice.text
