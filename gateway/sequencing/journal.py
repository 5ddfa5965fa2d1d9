"""Keeping a session's inputs, and resuming it from them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import get_args

import msgspec

from ...engine.errors import CommandError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, clock
from ...protocol.errors import PeerError
from ..config.scenario import Scenario
from .entries import Entry, Opening, decode_command, fingerprint
from .journal_file import JournalError, JournalFile
from .sequencer import Sequencer

log = logging.getLogger(__name__)

REFUSALS: dict[bytes, RejectReason | None] = {b"": None} | {
    reason.encode(): reason for reason in get_args(RejectReason)
}


class Journal:
    def __init__(self, folder: Path, fsync: bool = False) -> None:
        self._file = JournalFile(folder, fsync)

    def open(self, scenario: Scenario, sequencer: Sequencer, new_session: str) -> str:
        """Run whatever the journal holds through the sequencer. Returns the session's name."""
        file = self._file
        if not file.path.exists():
            file.begin(msgspec.json.encode(Opening(new_session, fingerprint(scenario))))
            return new_session
        records = file.records()
        try:
            opening = msgspec.json.decode(next(records, b""), type=Opening)
        except ValueError:
            raise JournalError(f"{file.path} is damaged in its first record") from None
        if opening.scenario != fingerprint(scenario):
            raise JournalError(
                f"{file.path} was kept for another scenario; use that one, or another folder"
            )
        with _logging_off():
            for number, payload in enumerate(records, 2):
                repeat_entry(payload, sequencer, f"{file.path}: record {number:,}")
        file.resume()
        where = f"{clock(sequencer.market.now)}, after ITCH message {sequencer.feed.last:,}"
        log.info("journal: resumed session %s at %s", opening.session, where)
        return opening.session

    def write(self, entry: Entry) -> None:
        self._file.append(entry.encode())

    def close(self) -> None:
        self._file.close()


def repeat_entry(payload: bytes, sequencer: Sequencer, where: str) -> None:
    try:
        _repeat(Entry.decode(payload), sequencer)
    except (CommandError, ValueError, LookupError) as error:
        raise JournalError(f"{where}: {error}") from None


def _repeat(entry: Entry, sequencer: Sequencer) -> None:
    """The sequencer must come to the very entry that it once wrote, digest and all."""
    written: list[Entry] = []
    sequencer.journal = written.append
    if not sequencer.market.now <= entry.time <= LAST_INSTANT:
        raise ValueError("its time is out of order")
    sequencer.advance(entry.time, always_journal=entry.kind == b"T")
    if entry.kind == b"C":
        sequencer.run(decode_command(entry.parts))
    elif entry.kind in (b"O", b"D"):
        protocol, username, *rest = entry.parts
        port = sequencer.ports[protocol.decode(), username.decode()]
        if entry.kind == b"D":
            sequencer.cancel_on_disconnect(port)
        else:
            with suppress(PeerError):  # As it was the first time.
                sequencer.submit(port, rest[1:], REFUSALS[rest[0]])
    if [each[:3] for each in written] != [entry[:3]]:
        raise ValueError(
            f"at {clock(entry.time)} this haltcross would not send the bytes that were once sent; "
            "resume with the version that kept the journal, or use another folder"
        )


@contextmanager
def _logging_off() -> Iterator[None]:
    """Old rejects and halts are not news."""
    logger = logging.getLogger(__name__.partition(".")[0])
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
