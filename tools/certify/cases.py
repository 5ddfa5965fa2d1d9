"""Reading and choosing cases."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct

from ... import fixtures
from ...engine.commands import Command
from ...engine.errors import InvalidError
from ...engine.values import matching, whole_number
from ...gateway.commands import command_named, read_command
from ...gateway.reading import keys, read, show, suggest
from ...gateway.scenario.loading import read_scenario
from ...gateway.scenario.model import Scenario
from ...gateway.scenario.text import read_text
from ...gateway.scenario.toml import parse_toml
from .seeding import Draw
from .steps import (
    FEED_QUESTIONS,
    STEPS,
    Ask,
    Connect,
    Earlier,
    Enter,
    Logout,
    MassCancel,
    Return,
    Step,
    Wait,
)

FORMAT = 1
SUITE = ("session", "recovery", "orders", "halts", "crosses", "feed")
VERSIONS = ("ouch50", "ouch42")
USERNAME = "BROKER"
STOCKS = [{"symbol": name, "previous_close": "=close"} for name in ("ABC", "XYZ")]

Name = Annotated[str, matching("name", r"[a-z0-9][a-z0-9-]{0,59}", "small letters, digits and -")]


class Case(Struct, frozen=True, kw_only=True):
    name: Name
    title: str
    rule: str
    uses: Literal["ouch", "ouch50", "ouch42", "itch", "mold", "glimpse"] = "ouch"
    tags: tuple[Name, ...] = ()
    market: Any = None
    account: Any = None
    steps: tuple[Any, ...]


class CaseFile(Struct, frozen=True):
    case: tuple[Case, ...]
    format: Annotated[int, whole_number(1, FORMAT)] = FORMAT


class Trial(NamedTuple):
    """A case on one protocol, with its values drawn."""

    case: Case
    uses: str
    scenario: Scenario
    steps: list[Step | Command]

    @property
    def name(self) -> str:
        return f"{self.case.name}.{self.uses}"

    @property
    def is_feed(self) -> bool:
        return self.uses not in VERSIONS

    @property
    def tags(self) -> list[str]:
        return ["feed" if self.is_feed else "orders", self.uses, *self.case.tags]


def load_trials(paths: Sequence[Path], seed: int) -> list[Trial]:
    """The shipped suite if there are no `paths`. Every fault is found here, before any runs."""
    shipped = files(fixtures).joinpath("certification")
    sources: list[Path | Traversable] = [] if paths else [shipped / f"{n}.toml" for n in SUITE]
    for path in paths:
        sources += sorted(path.glob("*.toml")) if path.is_dir() else [path]
    trials: dict[str, Trial] = {}
    for source in sources:
        table = parse_toml(read_text(source, str(source)), str(source))
        for case in read(CaseFile, table, str(source)).case:
            for uses in VERSIONS if case.uses == "ouch" else [case.uses]:
                trial = _trial(case, uses, seed, f"{source}: {case.name}")
                if trials.setdefault(trial.name, trial) is not trial:
                    raise InvalidError(f"{source}: two cases are named {case.name}")
    return list(trials.values())


def _table(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InvalidError(f"{where}: expected a table of keys and values, not {show(value)}")
    return value or {}


def _trial(case: Case, uses: str, seed: int, where: str) -> Trial:
    draw = Draw(f"{seed} {case.name} {uses}", uses)
    account = {"username": USERNAME, "password": "secret", **_table(case.account, where)}
    market = {"symbols": STOCKS, "seed": seed, **_table(case.market, where)}
    scenario = read_scenario(draw.fill(market | {"speed": 0, "accounts": [account]}, where), where)
    steps = [_step(each, draw, f"{where}: steps[{n}]") for n, each in enumerate(case.steps, 1)]
    if not any(isinstance(step, Connect) for step in steps):
        steps.insert(0, Connect())
    trial = Trial(case, uses, scenario, steps)
    _check(trial, where)
    return trial


def _step(written: Any, draw: Draw, where: str) -> Step | Command:
    """A step that needs a symbol and gives none is about ABC."""
    table = dict(_table(written, where))
    if "ask" in table and "command" not in table:
        table |= {"do": "ask", "question": table.pop("ask")}
    kind: type[Step | Command]
    if "command" in table:
        kind = command_named(table["command"], f"{where}: ")
    elif isinstance(name := table.pop("do", None), str) and name in STEPS:
        kind = STEPS[name]
    else:
        raise InvalidError(
            f"{where}: expected `ask`, `command`, or `do` with one of {', '.join(STEPS)}"
        )
    table = draw.fill({"symbol": "ABC"} | table if "symbol" in keys(kind) else table, where)
    return (
        read_command(table, f"{where}: ") if issubclass(kind, Command) else read(kind, table, where)
    )


def _check(trial: Trial, where: str) -> None:
    if all(
        not isinstance(step, Step) or isinstance(step, Connect | Wait | Earlier)
        for step in trial.steps
    ):
        raise InvalidError(f"{where}: the case asks nothing of the client")
    entered: set[str | None] = {None}
    is_connected = False
    for step in trial.steps:
        if not isinstance(step, Step):
            continue
        name = f"`{getattr(step, 'question', step.__struct_config__.tag)}`"
        is_for_feed = isinstance(step, Ask) and step.question in FEED_QUESTIONS
        is_for_either = isinstance(step, Connect | Return | Wait | Logout)
        if (not is_for_either and is_for_feed != trial.is_feed) or (
            isinstance(step, MassCancel) and trial.uses != "ouch50"
        ):
            raise InvalidError(f"{where}: {name} cannot be used with {trial.uses}")
        if not isinstance(step, Wait) and is_connected == isinstance(step, Connect | Earlier):
            raise InvalidError(f"{where}: {name} is on the wrong side of `connect`")
        is_connected |= isinstance(step, Connect)
        if isinstance(step, Enter):
            entered.add(step.order)
        if (order := getattr(step, "order", None)) not in entered:
            raise InvalidError(f"{where}: {name} names order {show(order)}, which is not entered")


def choose(
    trials: list[Trial], names: list[str], tags: list[str], without: list[str]
) -> list[Trial]:
    """Those with any of the names, all of the tags, and no name or tag that is left out."""
    known = {word for trial in trials for word in (trial.name, trial.case.name, *trial.tags)}
    for word in (*names, *tags, *without):
        if not any(_is_named(trial, [word]) or word in trial.tags for trial in trials):
            raise InvalidError(f"no case has the name or tag {show(word)}{suggest(word, known)}")
    chosen = [
        trial
        for trial in trials
        if (not names or _is_named(trial, names))
        and set(tags) <= set(trial.tags)
        and not (_is_named(trial, without) or set(without) & set(trial.tags))
    ]
    if not chosen:
        raise InvalidError("no case is left to run")
    return chosen


def _is_named(trial: Trial, patterns: Iterable[str]) -> bool:
    return any(
        fnmatchcase(name, each) for each in patterns for name in (trial.name, trial.case.name)
    )
