"""Finding, parsing and checking a scenario."""

import logging
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from .. import fixtures
from ..engine.commands import AddSymbol, SymbolCommand
from ..engine.day.directory import check_listing
from ..engine.errors import CommandError, InvalidError
from ..engine.listing import SYMBOLS_MAX, Listing
from ..engine.times import clock
from ..engine.values import TimeOfDay
from .captures.directory import with_directory
from .config.commands import Advance, read_command
from .config.listing_codes import pop_unknown_codes
from .config.scenario import Scenario, Shipped, Step
from .config.symbol_list import SymbolList, read_symbol_list
from .config.tables import read, read_value, show, suggest
from .config.text import NotTextError, read_text
from .config.toml import parse_toml

log = logging.getLogger(__name__)

TOP_LEVEL_KEYS = set(Scenario.__struct_fields__) - set(Listing.__struct_fields__)


def shipped() -> dict[str, Traversable]:
    """The scenarios in the package, by name."""
    found = files(fixtures).joinpath("scenarios").iterdir()
    return dict(
        sorted((f.name.removesuffix(".toml"), f) for f in found if f.name.endswith(".toml"))
    )


def load_scenario(source: str | Path = "default", **keys: Any) -> Scenario:
    """Read a scenario file, or the shipped scenario of that name. `keys` override its own."""
    return load_with_keys(source, keys)


def load_with_keys(
    source: str | Path, keys: Mapping[str, Any], *, as_in_0_2: bool = False
) -> Scenario:
    """Do as `load_scenario` does, with a choice of how symbols are read. See `read_scenario`."""
    path, names = Path(source), shipped()
    file = names[str(source)] if str(source) in names and not path.is_file() else path
    if file is path and not path.suffix and not os.path.lexists(path):
        raise InvalidError(f"{source}: no such file or shipped scenario{suggest(source, names)}")
    try:
        text = read_text(file, str(source))
    except NotTextError as error:
        raise InvalidError(f"{error}; a capture goes to `serve --capture` or `replay`") from None
    if not text.strip():
        raise InvalidError(f"{source}: the file is empty")
    try:
        table = parse_toml(text, str(source))
    except InvalidError as error:
        hint = "; a list of symbols is named in a scenario, as `symbols_file`"
        raise InvalidError(f"{error}{hint * (path.suffix.lower() in ('.csv', '.txt'))}") from None
    return read_scenario({**table, **keys}, str(source), path.parent, as_in_0_2=as_in_0_2)


def as_shipped(source: str, **keys: Any) -> Shipped | None:
    """If `load_scenario` would take that name from the package."""
    if source not in (names := shipped()) or Path(source).is_file():
        return None
    released = parse_toml(files(fixtures).joinpath("fingerprints.toml").read_text(), "fingerprints")
    return Shipped(
        source,
        read_text(names[source], source),
        lambda text: read_scenario(parse_toml(text, source) | keys, source),
        None if keys else released.get(source),
    )


def parse_scenario(text: str, name: str = "scenario", folder: Path = Path()) -> Scenario:
    return read_scenario(parse_toml(text, name), name, folder)


def read_scenario(
    table: Mapping[str, Any],
    name: str = "scenario",
    folder: Path = Path(),
    *,
    as_in_0_2: bool = False,
) -> Scenario:
    """`folder` is where a `symbols_file` or a `capture` is looked for.

    `as_in_0_2` takes the symbols from those files as releases 0.1 and 0.2 did, so that a journal
    which they kept can still be matched with its scenario.
    """
    if isinstance(files := table.get("capture"), list | tuple) and files:
        table = {**table, "capture": files[0], "capture_more": files[1:]}
    scenario = read(Scenario, {**table, "steps": None, "symbols": None}, name)
    listed = _read_symbols_file(scenario, folder, as_in_0_2)
    own = read_value(tuple[Any, ...], table.get("symbols", ()), name, "symbols")
    listings = _read_listings(listed, _respelt(own, listed), name)
    accounts = tuple(
        replace(account, issuer_of=tuple(listed.respelt.get(x, x) for x in account.issuer_of))
        for account in scenario.accounts
    )
    scenario = replace(scenario, symbols=tuple(listings.values()), accounts=accounts)
    if scenario.capture is not None:
        more = tuple(str(folder / each) for each in scenario.capture_more)
        scenario = replace(scenario, capture=str(folder / scenario.capture), capture_more=more)
        scenario = with_directory(scenario, keeps_start="start" in table, as_in_0_2=as_in_0_2)
    if len(scenario.symbols) > SYMBOLS_MAX:
        raise InvalidError(
            f"{name}: {len(scenario.symbols):,} symbols; the limit is {SYMBOLS_MAX:,}"
        )
    _refuse_repeats(name, "accounts", "username", (a.username.upper() for a in scenario.accounts))
    _check_launches(scenario, listings)
    written = read_value(tuple[Any, ...], table.get("steps", ()), name, "steps")
    written = _respelt(written, listed)
    steps = [_read_step(scenario, step, f"{name}: steps[{n}]") for n, step in enumerate(written, 1)]
    steps.sort(key=lambda step: step.at)
    _check_symbols(scenario, steps)
    return replace(scenario, steps=tuple(steps))


def _refuse_repeats(name: str, table: str, key: str, values: Iterable[str]) -> None:
    seen: dict[str, int] = {}
    for n, value in enumerate(values, 1):
        if (first := seen.setdefault(value, n)) != n:
            raise InvalidError(
                f"{name}: {table}[{n}]: {key} = {show(value)} repeats {table}[{first}]"
            )


def _read_symbols_file(scenario: Scenario, folder: Path, as_in_0_2: bool) -> SymbolList:
    if scenario.symbols_file is None:
        return SymbolList([], {})
    path = folder / scenario.symbols_file
    label = str(path) if str(path).isprintable() else show(str(path))
    return read_symbol_list(read_text(path, label), label, as_in_0_2=as_in_0_2)


def _respelt(entries: Sequence[Any], listed: SymbolList) -> list[Any]:
    """Give the feed's spelling to the entries or steps that name a symbol as its list does."""
    return [
        {**entry, "symbol": listed.respelt[entry["symbol"]]}
        if isinstance(entry, Mapping) and str(entry.get("symbol")) in listed.respelt
        else entry
        for entry in entries
    ]


def _read_listings(listed: SymbolList, own: Sequence[Any], name: str) -> dict[str, Listing]:
    """By where each stands. A symbol that is in the list too keeps its place there."""
    unknown_codes = {row.keys["symbol"]: pop_unknown_codes(row.keys) for row in listed.rows}
    rows: dict[str, tuple[str, object]] = {
        row.keys["symbol"]: (row.where, row.keys) for row in listed.rows
    }
    symbols = [
        str(e.get("symbol", n)) if isinstance(e, Mapping) else str(n) for n, e in enumerate(own)
    ]
    _refuse_repeats(name, "symbols", "symbol", symbols)
    if rows:
        _warn_of_strangers(name, own, rows)
    for n, (symbol, entry) in enumerate(zip(symbols, own, strict=True), 1):
        if isinstance(entry, Mapping) and (stray := set(entry) & TOP_LEVEL_KEYS):
            why = "belongs at the top of the file, before the first [[...]] heading"
            raise InvalidError(f"{name}: symbols[{n}]: {min(stray)} {why}")
        if isinstance(entry, Mapping) and symbol in unknown_codes:
            unknown_codes[symbol] = {
                k: v for k, v in unknown_codes[symbol].items() if k not in entry
            }
        _, earlier = rows.get(symbol, ("", None))
        rows[symbol] = f"{name}: symbols[{n}]", earlier | entry if earlier else entry
    return {
        where: replace(read(Listing, row, where), **unknown_codes.get(symbol, {}))
        for symbol, (where, row) in rows.items()
    }


def _warn_of_strangers(name: str, entries: Iterable[object], listed: Collection[str]) -> None:
    """One with no close and no launch was probably meant to change a symbol of the list."""
    strangers = [
        entry["symbol"]
        for entry in entries
        if isinstance(entry, Mapping)
        and isinstance(entry.get("symbol"), str)
        and entry["symbol"] not in listed
        and not entry.keys() & {"previous_close", "launch"}
    ]
    if strangers:
        first, more = strangers[0], f" (and {len(strangers) - 1:,} more)" * (len(strangers) > 1)
        text = f"{show(first)}{more} is not in `symbols_file`, so it is added with no close"
        log.warning("%s: %s%s", name, text, suggest(first, listed))


def _check_launches(scenario: Scenario, listings: dict[str, Listing]) -> None:
    rules = scenario.rule_table()
    for where, listing in listings.items():
        try:
            scenario.check_agent(listing)
            check_listing(listing, rules, scenario.start)
        except CommandError as error:
            raise InvalidError(f"{where}: {error}") from None


def _read_step(scenario: Scenario, written: object, where: str) -> Step:
    if not isinstance(written, Mapping):
        raise InvalidError(
            f"{where}: expected a table with `at` and `command`, not {show(written)}"
        )
    table = dict(written)
    at = read_value(TimeOfDay, table.pop("at"), where, "at") if "at" in table else scenario.start
    if at < scenario.start:
        raise InvalidError(f"{where}: at = {clock(at)} is before start = {clock(scenario.start)}")
    command = read_command(table, f"{where}: ")
    if isinstance(command, Advance):
        raise InvalidError(f"{where}: command = 'advance' cannot be a step; `at` sets the time")
    return Step(at, command, table, where)


def _check_symbols(scenario: Scenario, steps: list[Step]) -> None:
    listed = {listing.symbol for listing in scenario.symbols}
    for step in steps:
        if isinstance(step.command, AddSymbol):
            listed.add(step.command.symbol)
        if isinstance(step.command, SymbolCommand) and step.command.symbol not in listed:
            symbol = step.command.symbol
            raise InvalidError(
                f"{step.where}: symbol = {show(symbol)} is not listed{suggest(symbol, listed)}"
            )
