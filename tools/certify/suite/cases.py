"""Reading certification cases, checking them, and choosing which to run. See docs/cases.md."""

from collections.abc import Sequence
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
from ....protocol.protocols import OUCH42, OUCH50, Role, Transport, port_named
from ...harness.market.client_config import ClientConfig
from . import steps
from .draw import USERNAME, DrawnValues
from .step_reader import StepReader, table_of
from .steps import CaseStep

FORMAT = 1
SHIPPED_FILES = (
    "session", "recovery", "orders", "replies", "values", "histories", "halts", "crosses",
    "rulebook", "feed", "feed-messages", "feed-values", "feed-session", "mold", "snapshots", "days",
)  # fmt: skip
OUCH_VERSIONS = (OUCH50.name, OUCH42.name)  # What `uses = "ouch"` stands for
FEED_SERVICES = ("itch", "glimpse")  # Any feed may be recovered over SoupBinTCP or by a snapshot.
DEFAULT_STOCKS = [{"symbol": name, "previous_close": "=close"} for name in ("ABC", "XYZ")]

Name = Annotated[str, matching("name", r"[a-z0-9][a-z0-9-]{0,59}", "small letters, digits and -")]
# The ports that a case file may name. A new protocol is refused until it is listed here.
FeedPort = Literal["itch", "mold", "glimpse"]
UsedPort = Literal["ouch", "ouch50", "ouch42", FeedPort]


class CaseDefinition(Struct, frozen=True, kw_only=True):
    """A case as its file writes it. The keys that are typed `Any` are checked by `fill_in`."""

    name: Name
    title: str
    rule: str
    uses: Any = "ouch"  # A port or a list of them. The case is run once on each.
    feed: FeedPort | None = None  # For a case that uses a feed as well as an order port
    tags: tuple[Name, ...] = ()
    scenario: str | None = None  # A shipped one, which `market` adds to
    market: Any = None
    account: Any = None
    steps: tuple[Any, ...]


class CaseFile(Struct, frozen=True):
    """The top level of a file of cases."""

    case: tuple[CaseDefinition, ...]
    format: Annotated[int, whole_number(1, FORMAT)] = FORMAT
    thorough: bool = False


class UsesKey(Struct, frozen=True):
    """A case's `uses` as a list, by itself, so that the table reader can check it."""

    uses: tuple[UsedPort, ...]


class Trial(NamedTuple):
    """A case on one service, with its values drawn. It is the unit that is run and reported."""

    case: CaseDefinition
    uses: str  # The service, such as "ouch50" or "mold"
    scenario: Scenario
    steps: list[CaseStep | Command]
    is_thorough: bool  # Every question is put after every step, and every reject is planned.
    where: str = ""  # The file and the case, for error messages
    known_symbols: tuple[str, ...] = ()  # The client's symbols, if they are fixed

    @property
    def name(self) -> str:
        return f"{self.case.name}.{self.uses}"

    @property
    def orders(self) -> str | None:
        """The order port, if the trial has one. Raises if `uses` is not a known port."""
        return self.uses if port_named(self.uses).protocol.is_order_entry else None

    @property
    def feed(self) -> str | None:
        """The port of the market data, if the trial has any."""
        return self.case.feed if self.orders else self.uses

    @property
    def services(self) -> set[str]:
        """The TCP services that the client may log in to."""
        services = set()
        if self.orders:
            services.add(self.orders)
        if self.feed:
            services.update(FEED_SERVICES)
        return services

    @property
    def tags(self) -> list[str]:
        """The tags that every trial is given by its ports, and then the case's own."""
        tags = ["orders" if self.orders else "feed", self.uses]
        if self.orders and self.feed:
            tags.append("both")
        return [*tags, *self.case.tags]


def load_trials(
    paths: Sequence[Path], seed: int, config: ClientConfig | None = None
) -> list[Trial]:
    """Return the trials in those files and folders, or the shipped suite if there are none.

    Any mistake in a case raises `InvalidError` here, before any case runs.
    """
    return [fill_in(outline, seed, config or ClientConfig()) for outline in outline_trials(paths)]


def outline_trials(paths: Sequence[Path]) -> list[Trial]:
    """Return the trials without their markets and steps, which is enough to choose among them."""
    trials: dict[str, Trial] = {}
    for source in _case_files(paths):
        file_name = str(source)
        file = read(CaseFile, parse_toml(read_text(source, file_name), file_name), file_name)
        for case in file.case:
            where = f"{source}: {case.name}"
            for port in _ports_of(case, where):
                trial = Trial(
                    case, port, Scenario(), steps=[], is_thorough=file.thorough, where=where
                )
                if trial.name in trials:
                    raise InvalidError(f"{source}: two cases are named {case.name}")
                trials[trial.name] = trial
    return list(trials.values())


def _case_files(paths: Sequence[Path]) -> list[Path | Traversable]:
    """Return the files that `paths` name or hold, or with no `paths` the shipped ones."""
    if not paths:
        folder = files(fixtures).joinpath("certification")
        return [folder / f"{name}.toml" for name in SHIPPED_FILES]
    case_files: list[Path | Traversable] = []
    for path in paths:
        if path.is_dir():
            case_files += sorted(path.glob("*.toml"))
        else:
            case_files.append(path)
    return case_files


def _ports_of(case: CaseDefinition, where: str) -> list[str]:
    """Return the ports that the case is run on. "ouch" stands for both versions."""
    # An empty list is wrapped too, so that the reader refuses it.
    is_nonempty_list = isinstance(case.uses, list) and len(case.uses) > 0
    written = case.uses if is_nonempty_list else [case.uses]
    ports: list[str] = []
    for name in read(UsesKey, {"uses": written}, where).uses:
        if name == "ouch":
            ports += OUCH_VERSIONS
        else:
            ports.append(name)
    return ports


def fill_in(outline: Trial, seed: int, config: ClientConfig) -> Trial:
    """Return the trial with its market and its steps, whose values are drawn from the seed."""
    case = outline.case
    where = outline.where
    values = DrawnValues(
        f"{seed} {case.name} {outline.uses}",
        outline.uses,
        config.listings,
        config.username or USERNAME,
    )
    scenario = _scenario_for(case, values, config, where)
    if case.feed and not outline.orders:
        raise InvalidError(f"{where}: `feed` is for a case that uses OUCH as well")
    reader = StepReader(values, outline.orders, has_feed=outline.feed is not None)
    case_steps = reader.read_all(case.steps, where)
    if not any(isinstance(step, steps.Connect) for step in case_steps):
        case_steps.insert(0, steps.Connect())
    known_symbols = tuple(config.symbols)
    trial = outline._replace(scenario=scenario, steps=case_steps, known_symbols=known_symbols)
    _check_steps(trial)
    return trial


def _scenario_for(
    case: CaseDefinition, values: DrawnValues, config: ClientConfig, where: str
) -> Scenario:
    """Return the case's market, with its clock standing still and the client's one account."""
    account = {"username": USERNAME, "password": "secret", **table_of(case.account, where)}
    if config.username:
        account["username"] = config.username
    if config.password:
        account["password"] = config.password
    base = _shipped_scenario(case.scenario, where) if case.scenario else {"symbols": DEFAULT_STOCKS}
    market = table_of(case.market, where)
    table = {**base, "seed": values.market_seed, **market, "speed": 0, "accounts": [account]}
    return read_scenario(values.substitute(table, where), where)


def _shipped_scenario(name: str, where: str) -> dict[str, Any]:
    """Return the table of the shipped scenario of that name."""
    sources = shipped()
    if name not in sources:
        raise InvalidError(f"{where}: no scenario {show(name)} is shipped{suggest(name, sources)}")
    return parse_toml(read_text(sources[name], name), name)


def _check_steps(trial: Trial) -> None:
    """Raise `InvalidError` unless the steps test something, suit the ports, and are in order."""
    where = trial.where
    case_steps = [step for step in trial.steps if isinstance(step, CaseStep)]
    asks_after_every_step = trial.is_thorough and trial.feed
    has_own_test = any(isinstance(step, steps.ClientAction | steps.Ask) for step in case_steps)
    if not asks_after_every_step and not has_own_test:
        raise InvalidError(f"{where}: the case asks nothing of the client")

    entered_orders: set[str] = set()
    is_connected = False
    for step in case_steps:
        name = f"`{step.question if isinstance(step, steps.Ask) else step.name}`"
        if not _suits_ports(step, trial):
            raise InvalidError(f"{where}: {name} cannot be used with {trial.uses}")
        if not _is_on_right_side_of_connect(step, is_connected):
            raise InvalidError(f"{where}: {name} is on the wrong side of `connect`")
        if isinstance(step, steps.Connect):
            is_connected = True
        elif isinstance(step, steps.NewSession):
            entered_orders.clear()
        elif isinstance(step, steps.Enter):
            entered_orders.add(step.order)
        order = getattr(step, "order", None)
        if order is not None and order not in entered_orders:
            raise InvalidError(f"{where}: {name} names order {show(order)}, which is not entered")


def _is_on_right_side_of_connect(step: CaseStep, is_connected: bool) -> bool:
    if isinstance(step, steps.Wait | steps.MessageStep):
        return True
    if isinstance(step, steps.Connect | steps.EarlierOrder):
        return not is_connected
    return is_connected


def _suits_ports(step: CaseStep, trial: Trial) -> bool:
    """Return whether the trial has the port that the step needs."""
    port = port_named(trial.uses)
    is_mold = port.transport is Transport.MOLD_LINES
    match step:
        case steps.Connect():
            has_snapshot = trial.feed and port_named(trial.feed).protocol.role is Role.SNAPSHOT
            return not step.meanwhile or bool(has_snapshot)
        case steps.Reconnect() | steps.Wait() | steps.Logout() | steps.NewSession():
            return True
        case steps.EndSession() | steps.Send(stray=True):
            return is_mold
        case steps.Send() if step.template.values.get("bytes") == 0:
            return is_mold  # SoupBinTCP gives an empty message no meaning.
        case steps.CancelAll():
            return port.protocol is OUCH50
        case steps.Ask() if step.asked.is_for_feed:
            return trial.feed is not None
        case steps.MessageStep(on="feed"):
            return trial.feed is not None and step.order is None
    return trial.orders is not None


def unmet_requirement(trial: Trial, config: ClientConfig) -> str | None:
    """Return, in words, anything that the trial needs and the client's fixed set-up lacks."""
    if trial.known_symbols and not _symbols_named_in(trial) <= set(trial.known_symbols):
        return "more symbols than the fixed ones"
    if len(config.mold) == 1 and any(getattr(step, "line", "") == "B" for step in trial.steps):
        return "a second MoldUDP64 line"
    return None


def _symbols_named_in(trial: Trial) -> set[str]:
    """Return the symbols that the trial's steps name, those under `meanwhile` included."""
    all_steps = list(trial.steps)
    for step in trial.steps:
        if isinstance(step, steps.Connect):
            all_steps += step.meanwhile
    symbols = [getattr(step, "symbol", None) for step in all_steps]
    return {symbol for symbol in symbols if symbol is not None}


def choose(
    trials: list[Trial], names: list[str], tags: list[str], without: list[str]
) -> list[Trial]:
    """Return the trials with any of `names`, all of `tags`, and no name or tag in `without`.

    With no `names`, any name will do. Raise `InvalidError` at a word that matches no trial at all,
    or if no trial is left.
    """
    known = {word for trial in trials for word in (trial.name, trial.case.name, *trial.tags)}
    for word in (*names, *tags, *without):
        if not any(_has_name_or_tag(trial, word) for trial in trials):
            raise InvalidError(f"no case has the name or tag {show(word)}{suggest(word, known)}")
    chosen = []
    for trial in trials:
        is_named = not names or any(_has_name(trial, name) for name in names)
        is_left_out = any(_has_name_or_tag(trial, word) for word in without)
        if is_named and set(tags) <= set(trial.tags) and not is_left_out:
            chosen.append(trial)
    if not chosen:
        raise InvalidError("no case is left to run")
    return chosen


def _has_name(trial: Trial, pattern: str) -> bool:
    """Return whether the shell-style pattern matches the trial's name or its case's."""
    return fnmatchcase(trial.name, pattern) or fnmatchcase(trial.case.name, pattern)


def _has_name_or_tag(trial: Trial, word: str) -> bool:
    return _has_name(trial, word) or word in trial.tags
