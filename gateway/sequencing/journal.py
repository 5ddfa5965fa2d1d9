"""Keeps a session's inputs in a journal, and resumes the session from them."""

import logging
import re
from itertools import islice
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...engine.times import format_time
from ..config.journal_header import JournalHeader, fingerprint, portable_fingerprint
from ..config.scenario import Scenario, ShippedScenario
from ..config.symbol_list import ReloadScenario
from ..old_journals.scenarios import is_of_shipped_0_1, knows_capture_by_path, original_scenario
from ..output.logs import logging_off
from .entries import JournalEntry
from .journal_file import JournalError, JournalFile
from .replayer import JournalReplayer
from .sequencer import Sequencer

log = logging.getLogger(__name__)

REMARKS_MAX = 20
SESSION_CHARACTERS = 10
ADVICE = "use that one, or another folder"


class Journal:
    """The journal in a folder. Call `scenario_for`, then `open`, then `write` for each input.

    If a resumed session cannot keep its messages, it goes on as a *successor*: a session with a
    new name, in the folder's next file.
    """

    def __init__(
        self,
        folder: Path,
        fsync: bool = False,
        shipped: ShippedScenario | None = None,
        capture: str | None = None,
    ) -> None:
        """`capture` is the digest by which the scenario's capture is known, wherever it lies."""
        self._shipped = shipped
        self._capture_digest = capture
        self._file = JournalFile(folder, fsync)  # Last, so that nothing fails with its lock held

    def scenario_for(
        self, scenario: Scenario, reload_scenario: ReloadScenario | None = None
    ) -> Scenario:
        """Return the scenario as it was when the journal began, if a release has changed it."""
        path = self._file.path
        if not path.exists():
            return scenario
        header = self._read_header()
        return original_scenario(path, header, scenario, self._shipped, reload_scenario)

    def open(self, scenario: Scenario, sequencer: Sequencer, new_session: str) -> str:
        """Begin the journal, or replay its inputs through the sequencer. Return the session's name.

        `new_session` is the name to use if there is no session to resume.
        """
        shipped = (self._shipped.name, self._shipped.text) if self._shipped else None
        header = JournalHeader(
            new_session, portable_fingerprint(scenario), shipped, self._capture_digest
        )
        if self._file.path.exists():
            return self._resume(scenario, sequencer, header)
        self._file.begin(msgspec.json.encode(header))
        self._file.finish_beginning()
        return new_session

    def write(self, entry: JournalEntry) -> None:
        self._file.append(entry.encode())

    def close(self) -> None:
        self._file.close()

    def _read_header(self) -> JournalHeader:
        try:
            return msgspec.json.decode(next(self._file.records(), b""), type=JournalHeader)
        except (ValueError, RecursionError):
            raise JournalError(f"{self._file.path} is damaged in its first record") from None

    def _resume(self, scenario: Scenario, sequencer: Sequencer, fresh: JournalHeader) -> str:
        """Replay the stored session, and return its name or its successor's.

        `fresh` is the header that a new journal would get.
        """
        file = self._file
        old_path = file.path
        stored = self._read_header()
        is_same_scenario = self._check_scenario(stored, fresh, scenario)
        new_name = _successor_name(stored.session, fresh.session, file.generation + 1, scenario)
        successor = replace(fresh, session=new_name, shipped=stored.shipped or fresh.shipped)
        replayer = JournalReplayer(sequencer)
        with logging_off():  # The day's rejects and halts were logged when they happened.
            self._replay(replayer, successor, must_agree=not is_same_scenario)
        self._log_remarks(replayer.remarks)
        self._log_dropped_bytes()
        where = f"{format_time(sequencer.market.now)}, after ITCH message {sequencer.feed.last:,}"
        if replayer.first_difference is not None:
            cause = (
                f"{replayer.first_difference} is the first input that gives other bytes "
                "under today's rules"
            )
        elif file.has_damaged_end:
            cause = "clients may have seen messages that are now lost"
            self._begin_successor(successor)
        else:
            file.resume()
            log.info("journal: resumed session %s at %s", stored.session, where)
            return stored.session
        file.finish_beginning()
        log.warning(
            "%s: %s. Session %s goes on as session %s at %s, in %s. "
            "The original file is kept as it was",
            old_path, cause, stored.session, new_name, where, file.path,
        )  # fmt: skip
        return new_name

    def _check_scenario(
        self, stored: JournalHeader, fresh: JournalHeader, scenario: Scenario
    ) -> bool:
        """Raise `JournalError` if the journal was kept for another scenario or capture.

        Return True if it was kept for this one, and False if only a replay can tell.
        """
        path = self._file.path
        if knows_capture_by_path(stored, fresh.capture):
            return stored.scenario == fingerprint(scenario)
        settings_fit = stored.scenario == fresh.scenario or is_of_shipped_0_1(stored, self._shipped)
        if not settings_fit or (stored.capture and not fresh.capture):
            raise JournalError(f"{path} was kept for another scenario; {ADVICE}")
        if stored.capture != fresh.capture:
            raise JournalError(
                f"{path} was kept for another capture than {scenario.capture}; {ADVICE}"
            )
        return True

    def _replay(
        self, replayer: JournalReplayer, successor: JournalHeader, must_agree: bool
    ) -> None:
        """Run every stored input again, and begin the successor at the first that differs.

        From there on, each input goes into the successor's file as it now turns out. With
        `must_agree`, a difference refuses the journal instead.
        """
        file = self._file
        payloads = islice(file.records(), 1, None)
        for number, payload in enumerate(payloads, start=2):  # The header is record 1.
            agreed_so_far = replayer.first_difference is None
            try:
                new_entries = replayer.repeat(JournalEntry.decode(payload), number)
            except (ValueError, LookupError, RecursionError) as error:
                raise JournalError(f"{file.path}: record {number:,}: {error}") from None
            if replayer.first_difference is None:
                continue
            if must_agree:
                why = "was kept for another scenario, or for a capture at another path"
                raise JournalError(f"{file.path} {why}; {ADVICE}")
            if agreed_so_far:
                self._begin_successor(successor, before_record=number)
            for entry in new_entries:
                file.append(entry.encode())

    def _begin_successor(self, successor: JournalHeader, before_record: int | None = None) -> None:
        """Begin the next file with a copy of the records before `before_record`, or of all."""
        self._file.begin(msgspec.json.encode(successor))
        end = None if before_record is None else before_record - 1
        for payload in islice(self._file.records(), 1, end):
            self._file.append(payload)

    def _log_remarks(self, remarks: list[str]) -> None:
        for remark in remarks[:REMARKS_MAX]:
            log.warning("%s: %s", self._file.path, remark)
        if len(remarks) > REMARKS_MAX:
            left_out = len(remarks) - REMARKS_MAX
            log.warning("%s: and so for %d more commands", self._file.path, left_out)

    def _log_dropped_bytes(self) -> None:
        file = self._file
        if file.has_damaged_end:
            text = "%s: dropped a damaged end of %d bytes, from byte %d"
            log.warning(text, file.path, file.dropped_bytes, file.whole_bytes)
        elif file.dropped_bytes:
            log.warning("%s: dropped a torn last record of %d bytes", file.path, file.dropped_bytes)


def _successor_name(stored_name: str, fresh_name: str, generation: int, scenario: Scenario) -> str:
    """Return a session name that no client has met, for the journal's file number `generation`.

    No client may meet two messages with one number, so a scenario's fixed name gets a suffix.
    """
    if fresh_name != stored_name:
        if not scenario.session:
            return fresh_name
        # A later file may have been copied to a new folder as `journal`, so its suffix counts too.
        if stored_suffix := re.search(r"[-+]([0-9]{1,6})$", stored_name):
            generation = max(generation, int(stored_suffix[1]) + 1)
    suffixes = f"-{generation}", f"+{generation}"  # The second is for when the first clashes.
    names = (fresh_name[: SESSION_CHARACTERS - len(suffix)] + suffix for suffix in suffixes)
    return next(name for name in names if name not in (stored_name, fresh_name))
