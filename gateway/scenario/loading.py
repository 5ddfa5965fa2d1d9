"""Finding, parsing and checking a scenario."""

import tomllib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ... import fixtures
from ...engine.commands import AddSymbol, SymbolCommand
from ...engine.directory import check_listing
from ...engine.errors import InvalidError, RefusedError
from ...engine.listing import SYMBOLS_MAX
from ...engine.times import clock
from ...engine.values import TimeOfDay
from ..commands import Advance, read_command
from ..reading import read, read_value, show, suggest
from .model import Scenario, Step

FILE_BYTES_MAX = 64 << 20


def shipped() -> dict[str, Traversable]:
    """The scenarios in the package, by name."""
    found = files(fixtures).joinpath("scenarios").iterdir()
    return dict(
        sorted((f.name.removesuffix(".toml"), f) for f in found if f.name.endswith(".toml"))
    )


def load_scenario(source: str | Path = "default") -> Scenario:
    """Read a scenario file, or the shipped scenario of that name."""
    path, names = Path(source), shipped()
    file = names[str(source)] if str(source) in names and not path.is_file() else path
    try:
        with file.open("rb") as stream:
            data = stream.read(FILE_BYTES_MAX + 1)
    except FileNotFoundError:
        hint = "" if path.suffix else f" or shipped scenario{suggest(source, names)}"
        raise InvalidError(f"{source}: no such file{hint}") from None
    except OSError as error:
        raise InvalidError(f"{source}: {error.strerror}") from None
    if len(data) > FILE_BYTES_MAX:
        raise InvalidError(f"{source}: a scenario is at most {FILE_BYTES_MAX >> 20} MiB")
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InvalidError(f"{source}: not UTF-8 text (byte {error.start})") from None
    return parse_scenario(text, str(source))


def parse_scenario(text: str, name: str = "scenario") -> Scenario:
    try:
        table = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise InvalidError(f"{name}: not valid TOML: {error}") from None
    return read_scenario(table, name)


def read_scenario(table: Mapping[str, Any], name: str = "scenario") -> Scenario:
    scenario = read(Scenario, {**table, "steps": None}, name)
    if len(scenario.symbols) > SYMBOLS_MAX:
        raise InvalidError(
            f"{name}: {len(scenario.symbols):,} symbols; the limit is {SYMBOLS_MAX:,}"
        )
    _refuse_repeats(name, "accounts", "username", (a.username.upper() for a in scenario.accounts))
    _refuse_repeats(name, "symbols", "symbol", (listing.symbol for listing in scenario.symbols))
    _check_launches(scenario, name)
    written = read_value(tuple[Any, ...], table.get("steps", ()), name, "steps")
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


def _check_launches(scenario: Scenario, name: str) -> None:
    rules, usernames = scenario.rule_table(), [a.username.upper() for a in scenario.accounts]
    for n, listing in enumerate(scenario.symbols, 1):
        where, agent = f"{name}: symbols[{n}]", listing.launch_agent
        if agent is not None and agent.upper() not in usernames:
            nearest = suggest(agent, usernames)
            raise InvalidError(f"{where}: launch_agent = {show(agent)} is not an account{nearest}")
        try:
            check_listing(listing, rules, scenario.start)
        except RefusedError as error:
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
