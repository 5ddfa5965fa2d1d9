"""Finds, parses and checks a scenario."""

import logging
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from .. import fixtures
from ..engine.commands import AddSymbol, SymbolCommand
from ..engine.day.directory import check_listing
from ..engine.errors import CommandError, InvalidError
from ..engine.listing import SYMBOLS_MAX, Listing
from ..engine.times import format_time
from ..engine.values import TimeOfDay
from .captures.directory import read_directory
from .config.commands import MAX_IS_FOR_REPLAY, MAX_SPEED, Advance, SetSpeed, read_command
from .config.listing_codes import pop_unknown_codes
from .config.scenario import Scenario, ShippedScenario, Step
from .config.symbol_list import SymbolList, SymbolReader
from .config.tables import read, read_value, show, suggest
from .config.text import NotTextError, read_text
from .config.toml import parse_toml

log = logging.getLogger(__name__)

# The keys that a scenario takes and a symbol does not
TOP_LEVEL_KEYS = set(Scenario.__struct_fields__) - set(Listing.__struct_fields__)


class ScenarioSource(NamedTuple):
    """A scenario as it was written, before it is checked and the files that it names are read."""

    table: Mapping[str, Any]
    name: str  # What error messages call it
    folder: Path = Path()  # Where its `symbols_file` and its `capture` are looked for

    def load(self, symbol_reader: SymbolReader | None = None) -> Scenario:
        """Read the files that the scenario names, and return the checked scenario.

        `symbol_reader` is given only to read symbols as an earlier release did, for its journal.
        """
        return _build_scenario(self, symbol_reader or SymbolReader())


def shipped() -> dict[str, Traversable]:
    """Return the files of the scenarios in the package, by name, in alphabetical order."""
    by_name = {
        file.name.removesuffix(".toml"): file
        for file in files(fixtures).joinpath("scenarios").iterdir()
        if file.name.endswith(".toml")
    }
    return dict(sorted(by_name.items()))


def load_scenario(source: str | Path = "default", **keys: Any) -> Scenario:
    """Read a scenario file, or the shipped scenario of that name. `keys` override its own."""
    return find_scenario(source, keys).load()


def parse_scenario(text: str, name: str = "scenario", folder: Path = Path()) -> Scenario:
    """Return the scenario in a TOML text. See `ScenarioSource` for `name` and `folder`."""
    return read_scenario(parse_toml(text, name), name, folder)


def read_scenario(
    table: Mapping[str, Any], name: str = "scenario", folder: Path = Path()
) -> Scenario:
    """Return the scenario in a table of keys. See `ScenarioSource` for `name` and `folder`."""
    return ScenarioSource(table, name, folder).load()


def find_scenario(source: str | Path, overrides: Mapping[str, Any]) -> ScenarioSource:
    """Parse the file at that path, or else the shipped scenario of that name, with overrides."""
    name = str(source)
    path = Path(source)
    shipped_files = shipped()
    file: Path | Traversable = path
    if name in shipped_files and not path.is_file():
        file = shipped_files[name]
    elif not path.suffix and not os.path.lexists(path):
        nearest = suggest(source, shipped_files)
        raise InvalidError(f"{name}: no such file or shipped scenario{nearest}")
    try:
        text = read_text(file, name)
    except NotTextError as error:
        raise InvalidError(f"{error}; a capture goes to `serve --capture` or `replay`") from None
    if not text.strip():
        raise InvalidError(f"{name}: the file is empty")
    try:
        table = parse_toml(text, name)
    except InvalidError as error:
        if path.suffix.lower() not in (".csv", ".txt"):
            raise
        hint = "a list of symbols is named in a scenario, as `symbols_file`"
        raise InvalidError(f"{error}; {hint}") from None
    return ScenarioSource({**table, **overrides}, name, path.parent)


def as_shipped(source: str, **keys: Any) -> ShippedScenario | None:
    """Return the shipped scenario named `source`, or None if there is none or a file has that name.

    A journal stores its text, so that the day can be resumed after a release has changed it.
    """
    shipped_files = shipped()
    if source not in shipped_files or Path(source).is_file():
        return None

    def read_version(text: str) -> Scenario:
        return read_scenario(parse_toml(text, source) | keys, source)

    text = read_text(shipped_files[source], source)
    return ShippedScenario(source, text, read_version, has_overrides=bool(keys))


def _build_scenario(source: ScenarioSource, symbol_reader: SymbolReader) -> Scenario:
    """Read a scenario's settings, then its symbols, then its steps, and check them together."""
    name = source.name
    scenario = _read_settings(source)
    symbol_list = _read_symbols_file(scenario, source.folder, symbol_reader)
    spellings = symbol_list.feed_spellings
    listings = _read_listings(symbol_list, _entries_under("symbols", source, spellings), name)
    accounts = []
    for account in scenario.accounts:
        issuer_of = tuple(spellings.get(symbol, symbol) for symbol in account.issuer_of)
        accounts.append(replace(account, issuer_of=issuer_of))
    scenario = replace(scenario, symbols=tuple(listings.values()), accounts=tuple(accounts))
    if scenario.capture is not None:
        scenario = _with_capture(scenario, source, symbol_reader)
    if len(scenario.symbols) > SYMBOLS_MAX:
        raise InvalidError(
            f"{name}: {len(scenario.symbols):,} symbols; the limit is {SYMBOLS_MAX:,}"
        )
    usernames = [account.username.upper() for account in scenario.accounts]
    _refuse_repeats(name, "accounts", "username", usernames)
    _check_launches(scenario, listings)
    steps = [
        _read_step(scenario, entry, f"{name}: steps[{number}]")
        for number, entry in enumerate(_entries_under("steps", source, spellings), 1)
    ]
    steps.sort(key=lambda step: step.at)
    _check_step_symbols(scenario, steps)
    return replace(scenario, steps=tuple(steps))


def _read_settings(source: ScenarioSource) -> Scenario:
    """Return the scenario with every key read but `symbols` and `steps`."""
    table = {**source.table, "steps": None, "symbols": None}
    captures = table.get("capture")
    if isinstance(captures, list | tuple) and captures:
        table |= {"capture": captures[0], "capture_more": captures[1:]}
    return read(Scenario, table, source.name)


def _read_symbols_file(scenario: Scenario, folder: Path, symbol_reader: SymbolReader) -> SymbolList:
    """Read the scenario's `symbols_file`, or return an empty list if it names none."""
    if scenario.symbols_file is None:
        return SymbolList([], {})
    path = folder / scenario.symbols_file
    label = str(path) if str(path).isprintable() else show(str(path))
    return symbol_reader.read_list(read_text(path, label), label)


def _with_capture(
    scenario: Scenario, source: ScenarioSource, symbol_reader: SymbolReader
) -> Scenario:
    """Return the scenario with its capture's full paths and the symbols that the capture lists.

    Unless the scenario gives a `start`, the market starts at the capture's first order.
    """
    assert scenario.capture is not None
    more_paths = tuple(str(source.folder / path) for path in scenario.capture_more)
    first_path = str(source.folder / scenario.capture)
    scenario = replace(scenario, capture=first_path, capture_more=more_paths)
    directory = read_directory(scenario)
    listings = {listing.symbol: listing for listing in scenario.symbols}
    for listing in directory.listings:
        listings[listing.symbol] = symbol_reader.from_capture(listing)
    start = scenario.start
    if "start" not in source.table:
        start = max(directory.first_order_time, scenario.rule_table().system_open)
    return replace(scenario, symbols=tuple(listings.values()), start=start)


def _entries_under(key: str, source: ScenarioSource, spellings: dict[str, str]) -> list[Any]:
    """Return the unchecked entries of `symbols` or `steps`, with symbols spelt as on the feed.

    `spellings` lets an entry name a symbol in the way that the symbol list does.
    """
    entries = []
    for entry in read_value(tuple[Any, ...], source.table.get(key, ()), source.name, key):
        if isinstance(entry, Mapping) and str(entry.get("symbol")) in spellings:
            entries.append({**entry, "symbol": spellings[entry["symbol"]]})
        else:
            entries.append(entry)
    return entries


def _refuse_repeats(name: str, table: str, key: str, values: Iterable[str]) -> None:
    """Raise `InvalidError` if two entries of `table` have the same value for `key`."""
    first_numbers: dict[str, int] = {}
    for number, value in enumerate(values, 1):
        if value in first_numbers:
            first = f"{table}[{first_numbers[value]}]"
            raise InvalidError(f"{name}: {table}[{number}]: {key} = {show(value)} repeats {first}")
        first_numbers[value] = number


def _read_listings(
    symbol_list: SymbolList, entries: Sequence[Any], name: str
) -> dict[str, Listing]:
    """Merge the symbol list with the scenario's own `symbols`, and return the listings.

    They are keyed by where each was written. For a symbol that is in both, the scenario's keys
    override the list's, and the symbol keeps its place in the list's order.
    """
    # A list may hold code letters that `read` would refuse, so they are set after it.
    unknown_codes = {row.keys["symbol"]: pop_unknown_codes(row.keys) for row in symbol_list.rows}
    places = {row.keys["symbol"]: row.where for row in symbol_list.rows}
    tables: dict[str, Any] = {row.keys["symbol"]: row.keys for row in symbol_list.rows}
    symbols = [_symbol_of(entry, index) for index, entry in enumerate(entries)]
    _refuse_repeats(name, "symbols", "symbol", symbols)
    if tables:
        _warn_of_unlisted_symbols(name, entries, tables)
    for number, (symbol, entry) in enumerate(zip(symbols, entries, strict=True), 1):
        places[symbol] = f"{name}: symbols[{number}]"
        if not isinstance(entry, Mapping):
            tables[symbol] = entry  # `read` refuses it below.
            continue
        if misplaced := set(entry) & TOP_LEVEL_KEYS:
            why = "belongs at the top of the file, before the first [[...]] heading"
            raise InvalidError(f"{places[symbol]}: {min(misplaced)} {why}")
        tables[symbol] = {**tables.get(symbol, {}), **entry}
        codes = unknown_codes.get(symbol, {})
        unknown_codes[symbol] = {key: code for key, code in codes.items() if key not in entry}
    listings = {}
    for symbol, table in tables.items():
        listing = read(Listing, table, places[symbol])
        listings[places[symbol]] = replace(listing, **unknown_codes.get(symbol, {}))
    return listings


def _symbol_of(entry: object, index: int) -> str:
    """Return an unchecked entry's symbol, or `index` as a unique stand-in if it names none."""
    if isinstance(entry, Mapping):
        return str(entry.get("symbol", index))
    return str(index)


def _warn_of_unlisted_symbols(
    name: str, entries: Iterable[object], listed: Collection[str]
) -> None:
    """Warn of the scenario's symbols that are not in its list and have no close and no launch.

    Such an entry was probably meant to change a symbol of the list, and is misspelt.
    """
    unlisted = [
        entry["symbol"]
        for entry in entries
        if isinstance(entry, Mapping)
        and isinstance(entry.get("symbol"), str)
        and entry["symbol"] not in listed
        and not entry.keys() & {"previous_close", "launch"}
    ]
    if not unlisted:
        return
    subject = show(unlisted[0])
    if len(unlisted) > 1:
        subject += f" (and {len(unlisted) - 1:,} more)"
    text = f"{subject} is not in `symbols_file`, so it is added with no close"
    log.warning("%s: %s%s", name, text, suggest(unlisted[0], listed))


def _check_launches(scenario: Scenario, listings: dict[str, Listing]) -> None:
    """Refuse a listing whose launch does not fit the scenario's accounts, rules or start."""
    rules = scenario.rule_table()
    for where, listing in listings.items():
        try:
            scenario.check_agent(listing)
            check_listing(listing, rules, scenario.start)
        except CommandError as error:
            raise InvalidError(f"{where}: {error}") from None


def _read_step(scenario: Scenario, written: object, where: str) -> Step:
    """Read one entry of `steps`. With no `at`, it runs at the scenario's start."""
    if not isinstance(written, Mapping):
        raise InvalidError(
            f"{where}: expected a table with `at` and `command`, not {show(written)}"
        )
    table = dict(written)
    at = read_value(TimeOfDay, table.pop("at"), where, "at") if "at" in table else scenario.start
    if at < scenario.start:
        raise InvalidError(
            f"{where}: at = {format_time(at)} is before start = {format_time(scenario.start)}"
        )
    command = read_command(table, f"{where}: ")
    if isinstance(command, Advance):
        raise InvalidError(f"{where}: command = 'advance' cannot be a step; `at` sets the time")
    if isinstance(command, SetSpeed) and command.speed == MAX_SPEED:
        raise InvalidError(f"{where}: {MAX_IS_FOR_REPLAY}")
    return Step(at, command, table, where)


def _check_step_symbols(scenario: Scenario, steps: list[Step]) -> None:
    """Refuse a step that names a symbol which neither the scenario nor an earlier step lists."""
    listed = {listing.symbol for listing in scenario.symbols}
    for step in steps:
        if isinstance(step.command, AddSymbol):
            listed.add(step.command.symbol)
        if isinstance(step.command, SymbolCommand) and step.command.symbol not in listed:
            symbol = step.command.symbol
            raise InvalidError(
                f"{step.where}: symbol = {show(symbol)} is not listed{suggest(symbol, listed)}"
            )
