"""Works out the scenario that a journal was kept for, when a release has since changed it."""

import logging
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from msgspec.structs import replace

from ... import fixtures
from ...engine.errors import CommandError
from ..config.journal_header import FREE_KEYS, JournalHeader, fingerprint, portable_fingerprint
from ..config.scenario import Scenario, ShippedScenario
from ..config.symbol_list import ReloadScenario
from ..config.toml import parse_toml
from ..output.logs import logging_off
from .symbols import OldSymbolReader

log = logging.getLogger(__name__)


def original_scenario(
    path: Path,
    header: JournalHeader,
    scenario: Scenario,
    shipped: ShippedScenario | None,
    reload_scenario: ReloadScenario | None,
) -> Scenario:
    """Return today's `scenario` as it was when the journal at `path` began.

    If only an earlier release's reading of its symbols fits, that is used, with a warning.
    This refuses nothing: the caller still checks that the result fits the journal.
    """
    restored = _undo_release_changes(scenario, header, shipped)
    has_symbol_source = scenario.symbols_file is not None or scenario.capture is not None
    if not reload_scenario or not has_symbol_source or _has_fingerprint_of(header, restored):
        return restored
    try:
        with logging_off():
            reloaded = _with_todays_free_keys(reload_scenario(OldSymbolReader()), scenario)
            with_old_symbols = _undo_release_changes(reloaded, header, shipped)
    except CommandError:  # Releases 0.1 and 0.2 refused it too, so they kept no journal of it.
        return restored
    if not _has_fingerprint_of(header, with_old_symbols):
        return restored
    log.warning(
        "%s: this day keeps its symbols' spellings and market categories as an earlier "
        "release read them. A new day, in an empty folder, gets the corrected ones",
        path,
    )
    return with_old_symbols


def knows_capture_by_path(header: JournalHeader, capture_digest: str | None) -> bool:
    """Return whether today's scenario has a capture, but the header has no digest of one.

    Release 0.1 stored none. It put the capture's path in the scenario's fingerprint.
    """
    return bool(capture_digest) and not header.capture


def is_of_shipped_0_1(header: JournalHeader, shipped: ShippedScenario | None) -> bool:
    """Return whether release 0.1 kept the journal for this shipped scenario, as it was then.

    Its journals do not hold the scenario's text, so the package lists their fingerprints.
    """
    if shipped is None or shipped.has_overrides:
        return False
    text = files(fixtures).joinpath("fingerprints.toml").read_text()
    return header.scenario == parse_toml(text, "fingerprints").get(shipped.name)


def _has_fingerprint_of(header: JournalHeader, scenario: Scenario) -> bool:
    """Return whether the header has the scenario's fingerprint, with its capture's path or not."""
    return header.scenario in (portable_fingerprint(scenario), fingerprint(scenario))


def _undo_release_changes(
    scenario: Scenario, header: JournalHeader, shipped: ShippedScenario | None
) -> Scenario:
    """Undo changes to when a capture's symbols are listed, and to a shipped scenario's text."""
    if scenario.capture_symbols and not header.capture:
        # Release 0.1 listed a chosen symbol late, unless it came before the first order.
        for late_count in range(len(scenario.capture_symbols)):
            listed_at_start = scenario.symbols[: len(scenario.symbols) - late_count]
            candidate = replace(scenario, symbols=listed_at_start)
            if header.scenario == fingerprint(candidate):
                return candidate
    if shipped and header.shipped and header.scenario != fingerprint(scenario):
        stored_name, stored_text = header.shipped
        if stored_name == shipped.name:
            with suppress(CommandError):
                return _with_todays_free_keys(shipped.read(stored_text), scenario)
    return scenario


def _with_todays_free_keys(earlier: Scenario, today: Scenario) -> Scenario:
    """Give an earlier scenario today's values of the keys that cannot change a message."""
    free_keys = FREE_KEYS.intersection(today.__struct_fields__)
    return replace(earlier, **{key: getattr(today, key) for key in free_keys})
