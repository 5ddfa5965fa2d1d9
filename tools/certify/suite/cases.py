"""Reading and choosing cases."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct

from .... import fixtures
from ....engine.commands import Command
from ....engine.errors import InvalidError
from ....engine.values import matching, whole_number
from ....gateway.config.scenario import Scenario
from ....gateway.config.tables import read, show, suggest
from ....gateway.config.text import read_text
from ....gateway.config.toml import parse_toml
from ....gateway.scenario_loader import read_scenario, shipped
from ...harness.market.client_config import ClientConfig
from . import steps
from .draw import USERNAME, Draw
from .step_reader import StepReader, table_of
from .steps import CaseStep

FORMAT = 1
SUITE = (
    "session", "recovery", "orders", "replies", "values", "histories", "halts", "crosses",
    "rulebook", "feed", "feed-messages", "feed-values", "feed-session", "mold", "snapshots", "days",
)  # fmt: skip
OUCH_VERSIONS = ("ouch50", "ouch42")
STOCKS = [{"symbol": name, "previous_close": "=close"} for name in ("ABC", "XYZ")]

Name = Annotated[str, matching("name", r"[a-z0-9][a-z0-9-]{0,59}", "small letters, digits and -")]
Transport = Literal["itch", "mold", "glimpse"]


class CaseDefinition(Struct, frozen=True, kw_only=True):
    name: Name
    title: str
    rule: str
    uses: Any = "ouch"
    feed: Transport | None = None  # Beside the orders
    tags: tuple[Name, ...] = ()
    scenario: str | None = None  # A shipped one, which `market` adds to
    market: Any = None
    account: Any = None
    steps: tuple[Any, ...]


class CaseFile(Struct, frozen=True):
    case: tuple[CaseDefinition, ...]
    format: Annotated[int, whole_number(1, FORMAT)] = FORMAT
    thorough: bool = False


class Uses(Struct, frozen=True):
    uses: tuple[Literal["ouch", "ouch50", "ouch42", "itch", "mold", "glimpse"], ...]


class Trial(NamedTuple):
    """A case on one protocol, with its values drawn."""

    case: CaseDefinition
    uses: str
    scenario: Scenario
    steps: list[CaseStep | Command]
    is_thorough: bool  # Every question is put after every step, and every reject is planned.
    where: str = ""  # It was written
    known_symbols: tuple[str, ...] = ()  # If the client's are fixed

    @property
    def name(self) -> str:
        return f"{self.case.name}.{self.uses}"

    @property
    def orders(self) -> str | None:
        return self.uses if self.uses in OUCH_VERSIONS else None

    @property
    def feed(self) -> str | None:
        return self.case.feed if self.orders else self.uses

    @property
    def services(self) -> set[str]:
        """The ports that the client may use. Any feed may be recovered by a snapshot."""
        found = self.orders, self.feed and "itch", self.feed and "glimpse"
        return {name for name in found if name}

    @property
    def tags(self) -> list[str]:
        both = ["both"] * bool(self.orders and self.feed)
        return ["orders" if self.orders else "feed", self.uses, *both, *self.case.tags]


def load_trials(
    paths: Sequence[Path], seed: int, config: ClientConfig | None = None
) -> list[Trial]:
    """The shipped suite if there are no `paths`. Every fault is found here, before any runs."""
    return [fill_in(trial, seed, config or ClientConfig()) for trial in outline_trials(paths)]


def outline_trials(paths: Sequence[Path]) -> list[Trial]:
    """Enough to choose among them. They have no market and no steps until `fill_in`."""
    folder = files(fixtures).joinpath("certification")
    sources: list[Path | Traversable] = [] if paths else [folder / f"{n}.toml" for n in SUITE]
    for path in paths:
        sources += sorted(path.glob("*.toml")) if path.is_dir() else [path]
    trials: dict[str, Trial] = {}
    for source in sources:
        file = read(CaseFile, parse_toml(read_text(source, str(source)), str(source)), str(source))
        for case in file.case:
            where = f"{source}: {case.name}"
            for uses in _protocols(case, where):
                trial = Trial(case, uses, Scenario(), [], file.thorough, where)
                if trials.setdefault(trial.name, trial) is not trial:
                    raise InvalidError(f"{source}: two cases are named {case.name}")
    return list(trials.values())


def _protocols(case: CaseDefinition, where: str) -> list[str]:
    listed = case.uses if isinstance(case.uses, list) and case.uses else [case.uses]
    found = read(Uses, {"uses": listed}, where).uses
    return [uses for each in found for uses in (OUCH_VERSIONS if each == "ouch" else [each])]


def fill_in(outline: Trial, seed: int, config: ClientConfig) -> Trial:
    case, uses, where = outline.case, outline.uses, outline.where
    account = {"username": USERNAME, "password": "secret", **table_of(case.account, where)}
    fixed = {"username": config.username, "password": config.password}
    account |= {key: value for key, value in fixed.items() if value}
    draw = Draw(f"{seed} {case.name} {uses}", uses, config.listings, config.username or USERNAME)
    base = _shipped_scenario(case.scenario, where) if case.scenario else {"symbols": STOCKS}
    market = base | {"seed": draw.seed, **table_of(case.market, where)}
    scenario = read_scenario(draw.fill(market | {"speed": 0, "accounts": [account]}, where), where)
    trial = outline._replace(scenario=scenario, steps=[], known_symbols=tuple(config.symbols))
    if case.feed and not trial.orders:
        raise InvalidError(f"{where}: `feed` is for a case that uses OUCH as well")
    trial.steps.extend(StepReader(draw, trial.orders, bool(trial.feed)).read_all(case.steps, where))
    if not any(isinstance(step, steps.Connect) for step in trial.steps):
        trial.steps.insert(0, steps.Connect())
    _check(trial, where)
    return trial


def _shipped_scenario(name: str, where: str) -> dict[str, Any]:
    if name not in (names := shipped()):
        raise InvalidError(f"{where}: no scenario {show(name)} is shipped{suggest(name, names)}")
    return parse_toml(read_text(names[name], name), name)


def _check(trial: Trial, where: str) -> None:
    own = [step for step in trial.steps if isinstance(step, CaseStep)]
    asking = steps.ClientAction | steps.Ask
    if not (trial.is_thorough and trial.feed) and not any(isinstance(s, asking) for s in own):
        raise InvalidError(f"{where}: the case asks nothing of the client")
    entered: set[str | None] = {None}
    is_connected = False
    for step in own:
        name = f"`{getattr(step, 'question', step.name)}`"
        if not _suits(trial, step):
            raise InvalidError(f"{where}: {name} cannot be used with {trial.uses}")
        is_early = isinstance(step, steps.Connect | steps.EarlierOrder)
        if not isinstance(step, steps.Wait | steps.MessageStep) and is_connected == is_early:
            raise InvalidError(f"{where}: {name} is on the wrong side of `connect`")
        is_connected |= isinstance(step, steps.Connect)
        if isinstance(step, steps.NewSession):
            entered = {None}
        if isinstance(step, steps.Enter):
            entered.add(step.order)
        if (order := getattr(step, "order", None)) not in entered:
            raise InvalidError(f"{where}: {name} names order {show(order)}, which is not entered")


def _suits(trial: Trial, step: CaseStep) -> bool:
    match step:
        case steps.Connect():
            return not step.meanwhile or trial.feed == "glimpse"
        case steps.Reconnect() | steps.Wait() | steps.Logout() | steps.NewSession():
            return True
        case steps.EndSession() | steps.Send(stray=True):
            return trial.uses == "mold"
        case steps.Send() if step.template.values.get("bytes") == 0:
            return trial.uses == "mold"  # SoupBinTCP gives an empty message no meaning.
        case steps.CancelAll():
            return trial.uses == "ouch50"
        case steps.Ask():
            return bool(trial.feed if step.asked.is_for_feed else trial.orders)
        case steps.MessageStep(on="feed"):
            return bool(trial.feed) and step.order is None
    return bool(trial.orders)


def unmet_requirement(trial: Trial, config: ClientConfig) -> str | None:
    """What the case needs that the client's fixed set-up does not have."""
    meanwhile = (each for step in trial.steps for each in getattr(step, "meanwhile", ()))
    named = {getattr(step, "symbol", None) for step in (*trial.steps, *meanwhile)}
    if trial.known_symbols and named - {None, *trial.known_symbols}:
        return "more symbols than the fixed ones"
    if len(config.mold) == 1 and any(getattr(step, "line", "") == "B" for step in trial.steps):
        return "a second MoldUDP64 line"
    return None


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


Case = CaseDefinition  # TEMPORARY
lack_of = unmet_requirement  # TEMPORARY
VERSIONS = OUCH_VERSIONS  # TEMPORARY
