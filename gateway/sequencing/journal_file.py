"""The journal's file: checksummed records, appended by one process. See docs/journal.md."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from crcmod.predefined import mkCrcFun

from ...engine.errors import CommandError
from ..system import flush_to_disk, lock_folder

log = logging.getLogger(__name__)

FORMAT = 1
FILE_NAME = "journal"
RECORD_BYTES_MAX = 1 << 20
HEAD_BYTES, CRC_BYTES = 8, 4

crc32c = mkCrcFun("crc-32c")


class JournalError(CommandError):
    """The journal cannot be trusted or cannot be kept, so the exchange does not run."""


def frame(payload: bytes) -> bytes:
    """The length has a checksum of its own, so that damage to it never looks like a torn end."""
    length = len(payload).to_bytes(4)
    return b"".join((length, crc32c(length).to_bytes(4), payload, crc32c(payload).to_bytes(4)))


def read_records(file: BinaryIO, name: str) -> Iterator[tuple[int, bytes]]:
    """Each whole record's payload, with the offset of its end. A torn last one is left out."""
    version = re.fullmatch(rb"haltcross journal (\d{1,6})\n", file.readline(32))
    if not version:
        raise JournalError(f"{name} is not a haltcross journal")
    if int(version[1]) != FORMAT:
        raise JournalError(
            f"{name} is in format {int(version[1])}, and this haltcross reads format {FORMAT}"
        )
    start = file.tell()
    while len(head := file.read(HEAD_BYTES)) == HEAD_BYTES:
        if (payload := _checked_payload(head, file)) is None:
            if _only_zeros_follow(file):
                return
            raise JournalError(f"{name} is damaged in the record at byte {start:,}")
        yield (start := file.tell()), payload


def _checked_payload(head: bytes, file: BinaryIO) -> bytes | None:
    length = int.from_bytes(head[:4])
    if crc32c(head[:4]) != int.from_bytes(head[4:]) or length > RECORD_BYTES_MAX:
        return None
    payload, crc = file.read(length), file.read(CRC_BYTES)
    return payload if crc == crc32c(payload).to_bytes(CRC_BYTES) else None


def _only_zeros_follow(file: BinaryIO) -> bool:
    """After a power cut, a file may be longer than what was written to it."""
    return not any(chunk.strip(b"\0") for chunk in iter(lambda: file.read(1 << 16), b""))


class JournalFile:
    """Locks the folder. Nothing in it changes before `begin` or `resume`.

    The files are `journal`, `journal.2` and so on, and only the last is ever written.
    """

    def __init__(self, folder: Path, fsync: bool) -> None:
        self._fsync = fsync
        self._scratch: Path | None = None
        self._descriptor: int | None = None
        self._whole_bytes = 0
        try:
            self._folder = lock_folder(folder)
        except BlockingIOError:
            raise JournalError(f"another haltcross is using the journal in {folder}") from None
        except OSError as error:
            raise JournalError(f"cannot keep a journal in {folder}: {error.strerror}") from None
        later = (re.fullmatch(rf"{FILE_NAME}\.(\d{{1,6}})", x.name) for x in folder.iterdir())
        self.generation = max((int(found[1]) for found in later if found), default=1)
        self.path = folder / (FILE_NAME + f".{self.generation}" * (self.generation > 1))

    def records(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                for self._whole_bytes, payload in read_records(file, str(self.path)):  # noqa: B020
                    yield payload
        except OSError as error:
            raise JournalError(f"cannot read {self.path}: {error.strerror}") from None

    def begin(self, first: bytes) -> None:
        """A new file, under another name at first, so that a crash never leaves half of one."""
        self._scratch = self.path.with_name(f"{FILE_NAME}.new")
        try:
            self._descriptor = os.open(self._scratch, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
            self._write(b"haltcross journal %d\n" % FORMAT + frame(first))
        except OSError as error:
            raise self._cannot_write(error) from None

    def finish_beginning(self) -> None:
        assert self._scratch and self._descriptor is not None
        if self.path.exists():
            self.generation += 1
            self.path = self.path.with_name(f"{FILE_NAME}.{self.generation}")
        try:
            if self._fsync or self.generation > 1:
                flush_to_disk(self._descriptor)
            self._scratch.replace(self.path)
            self._scratch = None
            self._sync_folders()
        except OSError as error:
            raise self._cannot_write(error) from None

    def _sync_folders(self) -> None:
        """A file survives a power cut only if each name on the way to it does. Any may be new."""
        if self._fsync:
            flush_to_disk(self._folder)
            for parent in self.path.parent.resolve().parents:
                with suppress(OSError), ExitStack() as stack:  # One that we may not read is old.
                    stack.callback(os.close, descriptor := os.open(parent, os.O_RDONLY))
                    flush_to_disk(descriptor)

    def resume(self) -> None:
        """Go on after the last record that `records` gave."""
        try:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_APPEND)
            if torn := os.fstat(self._descriptor).st_size - self._whole_bytes:
                log.warning("%s: dropped a torn last record of %d bytes", self.path, torn)
                os.ftruncate(self._descriptor, self._whole_bytes)
            if self._fsync:  # The run that wrote it may not have asked for this.
                flush_to_disk(self._descriptor)
            self._sync_folders()
        except OSError as error:
            raise self._cannot_write(error) from None

    def append(self, payload: bytes) -> None:
        assert len(payload) <= RECORD_BYTES_MAX
        try:
            self._write(frame(payload))
        except OSError as error:
            raise self._cannot_write(error) from None

    def _write(self, data: bytes) -> None:
        assert self._descriptor is not None
        while data:
            data = data[os.write(self._descriptor, data) :]
        if self._fsync and not self._scratch:
            flush_to_disk(self._descriptor)

    def _cannot_write(self, error: OSError) -> JournalError:
        return JournalError(
            f"cannot write {self.path}: {error.strerror}. The exchange has stopped; "
            "all that it acknowledged is in the journal"
        )

    def close(self) -> None:
        if self._scratch:
            with suppress(OSError):
                self._scratch.unlink()
        for descriptor in (self._descriptor, self._folder):
            if descriptor is not None:
                os.close(descriptor)
