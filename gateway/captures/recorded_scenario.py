"""The scenario that a recording carries in its comments."""

import msgspec

from ...engine.errors import InvalidError
from ..config.commands import read_command
from ..config.listing_codes import pop_unknown_codes
from ..config.scenario import Scenario, Step
from ..config.stored import check_stored
from ..sequencing.entries import fingerprint
from .notes import notes_in, pieces_of, unpacked
from .recorder import CASE_MARK, RESUMED_MARK

SCENARIO_MARK = b"haltcross scenario 1: "


def scenario_comments(scenario: Scenario) -> list[bytes]:
    """The market as it began, so that the recorded orders can be run again."""
    table = msgspec.to_builtins(msgspec.structs.replace(scenario, steps=()))
    steps = [(step.at, step.table) for step in scenario.steps]
    return pieces_of(SCENARIO_MARK, [table, steps])


def recorded_scenario(comments: list[bytes], name: str) -> Scenario | None:
    """Several recordings may have been joined. mergecap runs their comments together."""
    comments = [line for each in comments for line in each.split(b"\n")]
    if RESUMED_MARK in comments:
        raise InvalidError(f"{name} was recorded after a restart, so it lacks the earlier orders")
    if CASE_MARK in comments:
        raise InvalidError(f"{name} lacks its case's own steps; repeat it with certify --seed")
    scenarios = [_read_scenario(x, name) for x in dict.fromkeys(notes_in(comments, SCENARIO_MARK))]
    if len(set(map(fingerprint, scenarios))) > 1:
        raise InvalidError(f"{name} holds recordings of different scenarios; replay one at a time")
    return scenarios[0] if scenarios else None


def _read_scenario(packed: bytes, name: str) -> Scenario:
    try:
        table, steps = unpacked(packed)
        found = tuple(Step(int(at), read_command(step), step, name) for at, step in steps)
        codes = [pop_unknown_codes(each) for each in table.get("symbols", ())]
        check_stored(scenario := msgspec.convert(table, Scenario))
        symbols = tuple(
            msgspec.structs.replace(listing, **unknown)
            for listing, unknown in zip(scenario.symbols, codes, strict=True)
        )
        return msgspec.structs.replace(scenario, symbols=symbols, steps=found)
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InvalidError(f"{name}: the scenario recorded in it is damaged: {error}") from None
