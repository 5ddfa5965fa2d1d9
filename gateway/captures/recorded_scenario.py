"""The scenario that a recording carries in its comments, so that its orders can be run again."""

import msgspec

from ...engine.errors import InvalidError
from ..config.commands import read_command
from ..config.journal_header import fingerprint
from ..config.listing_codes import pop_unknown_codes
from ..config.scenario import Scenario, Step
from ..config.stored import check_stored
from .notes import decode_note, note_comments, notes_in
from .recorder import CASE_MARK, RESUMED_MARK

SCENARIO_MARK = b"haltcross scenario 1: "


def scenario_comments(scenario: Scenario) -> list[bytes]:
    """Return the pcapng comments that hold a scenario. Its steps are stored as written."""
    table = msgspec.to_builtins(msgspec.structs.replace(scenario, steps=()))
    steps = [(step.at, step.table) for step in scenario.steps]
    return note_comments(SCENARIO_MARK, [table, steps])


def recorded_scenario(comments: list[bytes], name: str) -> Scenario | None:
    """Return the scenario in the comments of the recording called `name`, or None if it has none.

    Raise `InvalidError` if the comments show that the recording cannot be run again.
    """
    # Several recordings may have been joined, and mergecap makes their comments the lines of one.
    lines = [line for comment in comments for line in comment.split(b"\n")]
    if RESUMED_MARK in lines:
        raise InvalidError(f"{name} was recorded after a restart, so it lacks the earlier orders")
    if CASE_MARK in lines:
        raise InvalidError(f"{name} lacks its case's own steps; repeat it with certify --seed")
    distinct_notes = dict.fromkeys(notes_in(lines, SCENARIO_MARK))
    scenarios = [_read_scenario(note, name) for note in distinct_notes]
    if len(set(map(fingerprint, scenarios))) > 1:
        raise InvalidError(f"{name} holds recordings of different scenarios; replay one at a time")
    return scenarios[0] if scenarios else None


def _read_scenario(note: bytes, name: str) -> Scenario:
    """Decode and check the scenario in a note. Raise `InvalidError` if it is damaged."""
    try:
        table, stored_steps = decode_note(note)
        steps = tuple(Step(int(at), read_command(step), step, name) for at, step in stored_steps)
        # A listing may have letters that its type does not allow. They bypass the conversion.
        unknown_codes = [pop_unknown_codes(listing) for listing in table.get("symbols", ())]
        scenario = msgspec.convert(table, Scenario)
        check_stored(scenario)
        symbols = tuple(
            msgspec.structs.replace(listing, **codes)
            for listing, codes in zip(scenario.symbols, unknown_codes, strict=True)
        )
        return msgspec.structs.replace(scenario, symbols=symbols, steps=steps)
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InvalidError(f"{name}: the scenario recorded in it is damaged: {error}") from None
