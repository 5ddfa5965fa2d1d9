"""Keeping a session's inputs, and resuming it from them."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...engine.errors import CommandError
from ...engine.times import clock
from ..config.scenario import Scenario, Shipped
from .entries import FREE_KEYS, Entry, Opening, fingerprint
from .journal_file import JournalError, JournalFile
from .rerun import Rerun
from .sequencer import Sequencer

log = logging.getLogger(__name__)

REMARKS_MAX = 20
SESSION_CHARACTERS = 10
ADVICE = "use that one, or another folder"


def _fingerprint(scenario: Scenario) -> str:
    return fingerprint(replace(scenario, capture=None, capture_more=()))


def _is_kept_for(opening: Opening, scenario: Scenario) -> bool:
    """Release 0.1's fingerprints hold a capture's path, and later ones do not."""
    return opening.scenario in (_fingerprint(scenario), fingerprint(scenario))


def _with_free_keys(then: Scenario, today: Scenario) -> Scenario:
    """Give an earlier scenario today's values of the keys that cannot change a message."""
    free = FREE_KEYS.intersection(today.__struct_fields__)
    return replace(then, **{key: getattr(today, key) for key in free})


class Journal:
    def __init__(
        self,
        folder: Path,
        fsync: bool = False,
        shipped: Shipped | None = None,
        capture: str | None = None,
    ) -> None:
        """`capture` is the digest by which the scenario's capture is known, wherever it lies."""
        self._file, self._shipped, self._capture = JournalFile(folder, fsync), shipped, capture

    def _opening(self) -> Opening:
        try:
            return msgspec.json.decode(next(self._file.records(), b""), type=Opening)
        except (ValueError, RecursionError):
            raise JournalError(f"{self._file.path} is damaged in its first record") from None

    def scenario_for(
        self, scenario: Scenario, read_as_in_0_2: Callable[[], Scenario] | None = None
    ) -> Scenario:
        """Return the scenario as it was when the journal began, if a release has changed it.

        `read_as_in_0_2` loads it again, with its symbols as releases 0.1 and 0.2 read them.
        """
        if not self._file.path.exists():
            return scenario
        opening = self._opening()
        found = self._as_it_began(scenario, opening)
        has_read_symbols = scenario.symbols_file is not None or scenario.capture is not None
        if read_as_in_0_2 and has_read_symbols and not _is_kept_for(opening, found):
            try:
                with _logging_off():
                    then = self._as_it_began(_with_free_keys(read_as_in_0_2(), scenario), opening)
            except CommandError:  # Those releases refused it too, so they kept no journal of it.
                return found
            if _is_kept_for(opening, then):
                log.warning(
                    "%s: this day keeps its symbols' spellings and market categories as an earlier "
                    "release read them. A new day, in an empty folder, gets the corrected ones",
                    self._file.path,
                )
                return then
        return found

    def _as_it_began(self, scenario: Scenario, opening: Opening) -> Scenario:
        """Undo changes to a shipped scenario, and to when a capture's symbols are listed."""
        if scenario.capture_symbols and not opening.capture:
            # Release 0.1 listed a chosen symbol late, unless it came before the first order.
            for late in range(len(scenario.capture_symbols)):
                then = replace(scenario, symbols=scenario.symbols[: len(scenario.symbols) - late])
                if opening.scenario == fingerprint(then):
                    return then
        if (
            self._shipped
            and opening.shipped
            and opening.shipped[0] == self._shipped.name
            and opening.scenario != fingerprint(scenario)
        ):
            with suppress(CommandError):
                return _with_free_keys(self._shipped.read(opening.shipped[1]), scenario)
        return scenario

    def open(self, scenario: Scenario, sequencer: Sequencer, new_session: str) -> str:
        """Run whatever the journal holds through the sequencer. Returns the session's name."""
        file, shipped = self._file, self._shipped
        source = (shipped.name, shipped.text) if shipped else None
        ours = Opening(new_session, _fingerprint(scenario), source, self._capture)
        if not file.path.exists():
            file.begin(msgspec.json.encode(ours))
            file.finish_beginning()
            return new_session
        opening, old_path = self._opening(), file.path
        is_known = self._is_known(opening, ours, scenario)
        name = _successor(opening.session, new_session, file.generation + 1, scenario)
        rerun = Rerun(sequencer)
        with _logging_off():
            successor = replace(ours, session=name, shipped=opening.shipped or source)
            self._repeat(rerun, successor, must_agree=not is_known)
        for remark in rerun.remarks[:REMARKS_MAX]:
            log.warning("%s: %s", old_path, remark)
        if (more := len(rerun.remarks) - REMARKS_MAX) > 0:
            log.warning("%s: and so for %d more commands", old_path, more)
        self._report_dropped_bytes()
        where = f"{clock(sequencer.market.now)}, after ITCH message {sequencer.feed.last:,}"
        if rerun.first_difference is not None:
            cause = (
                f"{rerun.first_difference} is the first input that gives other bytes "
                "under today's rules"
            )
        elif file.has_damaged_end:
            cause = "clients may have seen messages that are now lost"
            self._begin_successor(successor)
        else:
            file.resume()
            log.info("journal: resumed session %s at %s", opening.session, where)
            return opening.session
        file.finish_beginning()
        log.warning(
            "%s: %s. Session %s goes on as session %s at %s, in %s. "
            "The original file is kept as it was",
            old_path, cause, opening.session, name, where, file.path,
        )  # fmt: skip
        return name

    def _report_dropped_bytes(self) -> None:
        file = self._file
        if file.has_damaged_end:
            text = "%s: dropped a damaged end of %d bytes, from byte %d"
            log.warning(text, file.path, file.dropped_bytes, file.whole_bytes)
        elif file.dropped_bytes:
            log.warning("%s: dropped a torn last record of %d bytes", file.path, file.dropped_bytes)

    def _begin_successor(self, successor: Opening, before_record: int | None = None) -> None:
        """Begin the next file with a copy of the inputs, or of those before a numbered record."""
        self._file.begin(msgspec.json.encode(successor))
        end = None if before_record is None else before_record - 1
        for payload in islice(self._file.records(), 1, end):
            self._file.append(payload)

    def _is_known(self, stored: Opening, ours: Opening, scenario: Scenario) -> bool:
        """Refuses another scenario's journal. False if only running it again can tell."""
        path, first = self._file.path, self._shipped and self._shipped.first_fingerprint
        if ours.capture and not stored.capture:  # Release 0.1 knew a capture by its path.
            return stored.scenario == fingerprint(scenario)
        if stored.scenario not in (ours.scenario, first) or bool(stored.capture) != bool(
            ours.capture
        ):
            raise JournalError(f"{path} was kept for another scenario; {ADVICE}")
        if stored.capture != ours.capture:
            raise JournalError(
                f"{path} was kept for another capture than {scenario.capture}; {ADVICE}"
            )
        return True

    def _repeat(self, rerun: Rerun, successor: Opening, must_agree: bool) -> None:
        """From the first difference on, the inputs go into the next file as they now turn out."""
        file = self._file
        for number, payload in enumerate(islice(file.records(), 1, None), 2):
            was_same = rerun.first_difference is None
            try:
                written = rerun.repeat(Entry.decode(payload), number)
            except (ValueError, LookupError, RecursionError) as error:
                raise JournalError(f"{file.path}: record {number:,}: {error}") from None
            if rerun.first_difference is None:
                continue
            if must_agree:
                why = "was kept for another scenario, or for a capture at another path"
                raise JournalError(f"{file.path} {why}; {ADVICE}")
            if was_same:
                self._begin_successor(successor, before_record=number)
            for entry in written:
                file.append(entry.encode())

    def write(self, entry: Entry) -> None:
        self._file.append(entry.encode())

    def close(self) -> None:
        self._file.close()


def _successor(old: str, fresh: str, generation: int, scenario: Scenario) -> str:
    """No client may meet two messages with one number, so a fixed name gets a suffix."""
    if not scenario.session and fresh != old:
        return fresh
    # A later file may have been copied to a new folder as `journal`, so its name counts too.
    if old != fresh and (suffix := re.search(r"[-+]([0-9]{1,6})$", old)):
        generation = max(generation, int(suffix[1]) + 1)
    names = (
        f"{fresh[: SESSION_CHARACTERS - len(end)]}{end}"
        for end in (f"-{generation}", f"+{generation}")
    )
    return next(name for name in names if name not in (old, fresh))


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
