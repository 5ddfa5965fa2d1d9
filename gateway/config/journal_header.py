"""A journal's first record, and the fingerprint by which that record knows its scenario.

Both are part of the stored format. See docs/journal.md.
"""

import hashlib
import json
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from .scenario import Scenario, Step

# These keys cannot change a message, so they may differ when a session is resumed.
FREE_KEYS = {
    "description", "end", "speed", "ports", "mold", "mold_interface", "mold_ttl", "limits",
    "password", "symbols_file",
}  # fmt: skip

# These values were defaults when the format was fixed, so a fingerprint still leaves them out.
FORMER_DEFAULTS = {"round_lot": "100", "time_in_force": "extended"}


class JournalHeader(msgspec.Struct, omit_defaults=True):
    """A journal's first record: the session's name, and what the session was started from."""

    session: str
    scenario: str  # The scenario's fingerprint
    shipped: tuple[str, str] | None = None  # The name and text of a shipped scenario
    capture: str | None = None  # A digest of the start of the scenario's capture


def fingerprint(scenario: Scenario) -> str:
    """Return a digest of the scenario's settings that can change a message.

    Keys at their defaults are left out, so that a new key does not outdate old journals.
    """
    return hashlib.sha256(json.dumps(_canonical(scenario), sort_keys=True).encode()).hexdigest()


def portable_fingerprint(scenario: Scenario) -> str:
    """Return the fingerprint that a header stores.

    It leaves out the capture's path, so that the capture can be moved. The header knows the capture
    by a digest instead.
    """
    return fingerprint(replace(scenario, capture=None, capture_more=()))


def _canonical(value: Any) -> Any:
    """Return a part of a scenario as the lists, tables and strings that a fingerprint hashes."""
    if value is None:
        return None
    if isinstance(value, Step):
        return [value.at, value.table["command"], _canonical(value.command)]
    if isinstance(value, tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, msgspec.Struct):
        return _canonical_fields(value)
    return str(value)


def _canonical_fields(struct: msgspec.Struct) -> dict[str, Any]:
    """Return a struct's fields in canonical form, less the free keys and those at a default."""
    # msgspec lines the defaults up with the last of the fields.
    names_backwards = reversed(struct.__struct_fields__)
    defaults = dict(zip(names_backwards, reversed(struct.__struct_defaults__), strict=False))
    fields = {}
    for name, value in asdict(struct).items():
        if name in FREE_KEYS:
            continue
        canonical = _canonical(value)
        is_default = canonical == _canonical(defaults.get(name, msgspec.NODEFAULT))
        is_former_default = name in FORMER_DEFAULTS and canonical == FORMER_DEFAULTS[name]
        if not (is_default or is_former_default):
            fields[name] = canonical
    return fields
