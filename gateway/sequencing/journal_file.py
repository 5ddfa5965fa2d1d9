"""The journal's file: checksummed records, appended by one process. See docs/journal.md."""

import logging
import os
import re
import stat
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
SCRATCH_NAME = "journal.new"  # A new file has this name until it is whole.
RECORD_BYTES_MAX = 1 << 20
HEAD_BYTES = 8  # A record's head is its length and the checksum of that length.
CRC_BYTES = 4

SEARCH_BYTES = 1 << 20
# Matches where a record's length could begin: four bytes, above zero and up to about 1 MiB.
POSSIBLE_LENGTH = re.compile(rb"(?=\0[\0-\x10])(?!\0{4})")

crc32c = mkCrcFun("crc-32c")


class JournalError(CommandError):
    """The journal cannot be trusted or cannot be kept, so the exchange does not run."""


class DamagedEndError(JournalError):
    """Damage with no sound record after it. The bytes may once have been whole records."""


def frame(payload: bytes) -> bytes:
    """Return the record that holds a payload.

    The length has a checksum of its own, so that damage to it never looks like a torn end.
    """
    length = len(payload).to_bytes(4)
    return b"".join((length, crc32c(length).to_bytes(4), payload, crc32c(payload).to_bytes(4)))


def read_records(file: BinaryIO, name: str) -> Iterator[tuple[int, bytes]]:
    """Yield each whole record's payload, with the offset of its end.

    A torn last record is left out. Any other bad end raises `DamagedEndError`.
    """
    version = re.fullmatch(rb"haltcross journal (\d{1,6})\n", file.readline(32))
    if not version:
        raise JournalError(f"{name} is not a haltcross journal")
    if int(version[1]) != FORMAT:
        raise JournalError(
            f"{name} is in format {int(version[1])}, and this haltcross reads format {FORMAT}"
        )
    start = file.tell()
    while head := file.read(HEAD_BYTES):
        payload = _read_payload(head, file)
        if payload is None:
            if _is_torn(file, start):
                return
            error = JournalError if _has_a_record_after(file, start) else DamagedEndError
            raise error(f"{name} is damaged in the record at byte {start:,}")
        start = file.tell()
        yield start, payload


def _length_in(head: bytes) -> int | None:
    """Return the length that a record's head gives, or None if the head is invalid."""
    length = int.from_bytes(head[:4])
    is_sound = head[4:] == crc32c(head[:4]).to_bytes(CRC_BYTES)
    return length if is_sound and length <= RECORD_BYTES_MAX else None


def _read_payload(head: bytes, file: BinaryIO) -> bytes | None:
    """Read the payload that follows `head`. Return None if either of them fails its checksum."""
    length = _length_in(head)
    if length is None:
        return None
    payload = file.read(length)
    crc = file.read(CRC_BYTES)
    return payload if crc == crc32c(payload).to_bytes(CRC_BYTES) else None


def _is_torn(file: BinaryIO, start: int) -> bool:
    """Return whether the rest of the file is the start of a record, and less than all of it.

    That is all that a kill or a full disk can leave. The write never returned, so none of the
    record's messages was released.
    """
    file.seek(start)
    rest = file.read(HEAD_BYTES + RECORD_BYTES_MAX + CRC_BYTES)
    length = int.from_bytes(rest[:4].ljust(4, b"\0"))
    if length > RECORD_BYTES_MAX or rest[:4] == bytes(4):
        return False
    whole = frame(rest[HEAD_BYTES : HEAD_BYTES + length].ljust(length, b"\0"))
    return len(rest) < len(whole) and whole.startswith(rest)


def _has_a_record_after(file: BinaryIO, start: int) -> bool:
    """Return whether a sound head follows the damaged record that begins at `start`.

    Every offset is tried, since the damaged record's length may be wrong.
    """
    file.seek(start + 1)
    data = b""
    while chunk := file.read(SEARCH_BYTES):
        data = data[-HEAD_BYTES:] + chunk
        for match in POSSIBLE_LENGTH.finditer(data):
            if _length_in(data[match.start() : match.start() + HEAD_BYTES]) is not None:
                return True
    return False


def _generations(folder: Path) -> dict[int, Path]:
    """Return the folder's journal files by number. The first need not exist yet."""
    paths = {1: folder / FILE_NAME}
    for path in folder.iterdir():
        if later := re.fullmatch(rf"{FILE_NAME}\.([2-9]|[1-9][0-9]{{1,5}})", path.name):
            paths[int(later[1])] = path
    return paths


class JournalFile:
    """The newest journal file in a folder, and a lock on that folder.

    The files are `journal`, `journal.2` and so on, and only the last is ever written. Nothing in
    the folder changes before `begin` or `resume`.
    """

    def __init__(self, folder: Path, fsync: bool) -> None:
        self._fsync = fsync
        self._scratch: Path | None = None  # Set while a new file is being written
        self._descriptor: int | None = None
        self._lock: int | None = None
        # These three are known once `records` has run to the end.
        self.whole_bytes = 0  # Up to the end of the last whole record
        self.dropped_bytes = 0  # What follows that record
        self.has_damaged_end = False  # What follows is not merely a torn record.
        try:
            self._lock = lock_folder(folder)
            self._files = _generations(folder)
            self.generation = max(self._files)
            self.path = self._files[self.generation]
        except BaseException as error:
            self.close()
            if isinstance(error, BlockingIOError):
                raise JournalError(f"another haltcross is using the journal in {folder}") from None
            if isinstance(error, OSError):
                raise JournalError(f"cannot keep a journal in {folder}: {error.strerror}") from None
            raise

    def records(self) -> Iterator[bytes]:
        """Yield the payload of each whole record, the header first.

        At the end, set `whole_bytes`, `dropped_bytes` and `has_damaged_end`.
        """
        try:
            with self.path.open("rb") as file:
                end = 0
                try:
                    for end, payload in read_records(file, str(self.path)):  # noqa: B007
                        yield payload
                except DamagedEndError:
                    self.has_damaged_end = True
                self.whole_bytes = end
                self.dropped_bytes = file.seek(0, os.SEEK_END) - end
        except OSError as error:
            raise JournalError(f"cannot read {self.path}: {error.strerror}") from None

    def begin(self, first: bytes) -> None:
        """Start a new file whose first record holds `first`.

        It has a scratch name until `finish_beginning`, so that a crash never leaves half of one.
        """
        self._scratch = self.path.with_name(SCRATCH_NAME)
        try:
            self._scratch.unlink(missing_ok=True)  # One that a kill left would keep its mode.
            self._descriptor = os.open(self._scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            self._write(b"haltcross journal %d\n" % FORMAT + frame(first))
        except OSError as error:
            raise self._cannot_write(error) from None

    def finish_beginning(self) -> None:
        """Give the file that `begin` started its real name, with the next free number."""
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
        self._make_private()

    def _make_private(self) -> None:
        """Take away others' access to files that were copied in. A journal may hold passwords."""
        for path in self._files.values():
            try:
                if (mode := stat.S_IMODE(path.stat().st_mode)) & ~stat.S_IRWXU:
                    path.chmod(mode & (stat.S_IRUSR | stat.S_IWUSR))
            except FileNotFoundError:
                continue
            except OSError as error:
                log.warning("%s: cannot make it private: %s", path, error.strerror)

    def _sync_folders(self) -> None:
        """Flush the journal's folder and every folder above it to the disk, if `fsync` is on.

        A file survives a power cut only if each name on the way to it does, and any may be new.
        """
        if self._fsync:
            assert self._lock is not None
            flush_to_disk(self._lock)
            for parent in self.path.parent.resolve().parents:
                # We did not make a folder that we cannot open, so that one needs no flush.
                with suppress(OSError), ExitStack() as stack:
                    descriptor = os.open(parent, os.O_RDONLY)
                    stack.callback(os.close, descriptor)
                    flush_to_disk(descriptor)

    def resume(self) -> None:
        """Open the file for appending, and cut off what follows the last whole record.

        `records` must have run to its end first, since that finds where to cut.
        """
        try:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_APPEND)
            if self.dropped_bytes:
                os.ftruncate(self._descriptor, self.whole_bytes)
            if self._fsync:  # The run that wrote it may not have asked for this.
                flush_to_disk(self._descriptor)
            self._sync_folders()
        except OSError as error:
            raise self._cannot_write(error) from None
        self._make_private()
        with suppress(OSError):  # A kill may have left it.
            self.path.with_name(SCRATCH_NAME).unlink()

    def append(self, payload: bytes) -> None:
        assert len(payload) <= RECORD_BYTES_MAX
        try:
            self._write(frame(payload))
        except OSError as error:
            raise self._cannot_write(error) from None

    def _write(self, data: bytes) -> None:
        """Write all of `data`. With `fsync`, wait for the disk, unless the file is unfinished."""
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
        """Close the file and unlock the folder. An unfinished new file is deleted."""
        if self._scratch:
            with suppress(OSError):
                self._scratch.unlink()
        descriptors = self._descriptor, self._lock
        self._scratch = self._descriptor = self._lock = None
        for descriptor in descriptors:
            if descriptor is not None:
                os.close(descriptor)
