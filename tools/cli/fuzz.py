"""`haltcross fuzz`."""

import logging
import re
import secrets
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...engine.errors import InvalidError
from ...gateway.output.files import remove_file
from ..terminal import stop_signals
from . import client_options
from .options import Program, Report, Seed, make_folder, split_commas

if TYPE_CHECKING:  # The rest are imported where they are used, so that `--help` is quick.
    from contextlib import AbstractAsyncContextManager

    from ..fuzz.cases.acts import Level, TestedSide
    from ..fuzz.client_under_test import ClientUnderTest
    from ..fuzz.target import FuzzTarget
    from ..fuzz.terminal import CampaignPhase, OpenTarget

app = typer.Typer(help="Fuzz a client or a gateway.", no_args_is_help=True, rich_markup_mode=None)

Cases = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Default: each mutation of each message, and 100 more."),
]
Seconds = Annotated[float | None, typer.Option(min=0.01, metavar="N", help="Stop after this long.")]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", metavar="LEVELS", help="Any of legal, content, framing. Default: all."),
]
Shard = Annotated[str, typer.Option(metavar="I/N", help="Run the Ith of N shares of the cases.")]
OneCase = Annotated[
    int | None, typer.Option("--case", min=0, metavar="N", help="Run only the case of this number.")
]
Timeout = Annotated[
    float,
    typer.Option(min=0.05, metavar="SECONDS", help="Seconds of silence that count as a hang."),
]
Target = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Your gateway. Default: one of ours.")
]
OwnsTarget = Annotated[
    bool, typer.Option("--i-own-the-target", help="Needed for a target beyond loopback.")
]
Username = Annotated[str, typer.Option(metavar="NAME", help="For the target.")]
Password = Annotated[
    str, typer.Option(envvar="HALTCROSS_PASSWORD", metavar="PASSWORD", help="For the target.")
]
GatewayCommand = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="-- COMMAND", help="Starts your gateway, and restarts it.", show_default=False
    ),
]
StartTimeout = Annotated[
    float, typer.Option(min=0.05, metavar="SECONDS", help="How long it may take to start.")
]
DEFAULT_FOLDER = Path("fuzz-report")
DEFAULT_TIMEOUT = 3
DEFAULT_START_TIMEOUT = 60
DEFAULT_USERNAME = "ALICE"
DEFAULT_PASSWORD = "secret"
DEFAULT_SYMBOL = "ABC"


@app.command()
def client(
    command: Program = None,
    is_adapter: Annotated[
        bool, typer.Option("--adapter", help="COMMAND is an adapter: ask it about its state.")
    ] = False,
    use: Annotated[
        list[str] | None,
        typer.Option(metavar="PORTS", help="Wait for these ports, and fuzz no others."),
    ] = None,
    seed: Seed = None,
    cases: Cases = None,
    seconds: Seconds = None,
    level: Levels = None,
    shard: Shard = "1/1",
    case: OneCase = None,
    timeout: Timeout = DEFAULT_TIMEOUT,
    start_timeout: StartTimeout = DEFAULT_START_TIMEOUT,
    accept_exit: client_options.AcceptedExits = None,
    report: Report = DEFAULT_FOLDER,
    port: client_options.FixedPorts = None,
    mold: client_options.MoldLines = None,
    mold_interface: client_options.MoldInterface = None,
    mold_ttl: client_options.MoldTtl = None,
    username: client_options.FixedUsername = None,
    password: client_options.FixedPassword = None,
    symbol: client_options.FixedSymbols = None,
    scenario: client_options.FromScenario = None,
) -> None:
    """Play the exchange to your program, on whichever ports it uses.

    COMMAND may hold {host}, {ouch50}, {itch}, {username}, {password} and the like.
    """
    stop_signals.stop_at_once(cleanup=partial(_remove_old_report, report))
    from ..fuzz.cases.catalogue import Catalogue
    from ..fuzz.cases.ports import PORTS
    from ..fuzz.state.histories import FIRST_NUMBER, Histories
    from ..fuzz.terminal import CampaignPhase

    options = client_options.ClientOptions(
        port, mold, mold_interface, mold_ttl, username, password, symbol, scenario
    )
    ports = list(dict.fromkeys(split_commas(use)))
    for name in ports:
        if name not in PORTS["client"]:
            raise InvalidError(f"--use {name!r}: expected {', '.join(PORTS['client'])}")
    under_test = _read_client(command, options, timeout, start_timeout, accept_exit, is_adapter)
    under_test = under_test._replace(ports=ports)
    config = under_test.config
    levels = _read_levels(level)
    seed = _seed_or_random(seed)
    if not is_adapter:
        has_histories = False
        has_mutations = True
    elif case is not None:  # The case's number says which kind it is.
        has_histories = case >= FIRST_NUMBER
        has_mutations = not has_histories
    else:
        has_histories = "legal" in levels
        has_mutations = bool(level) and levels != ("legal",)
    phases = []
    if has_histories:
        histories = Histories(seed, config.symbols, lines=len(config.mold) or 2)
        open_target = partial(_open_client, under_test, asks_questions=True)
        phases.append(CampaignPhase(open_target, histories))
    if has_mutations:
        first_symbol = config.symbols[0] if config.symbols else DEFAULT_SYMBOL
        mutations = Catalogue("client", seed, levels, first_symbol)
        open_target = partial(_open_client, under_test, asks_questions=False)
        phases.append(CampaignPhase(open_target, mutations))
    repeat_arguments = [*_timeout_arguments(timeout, start_timeout), *options.as_arguments()]
    if accept_exit:
        repeat_arguments += ["--accept-exit", ",".join(split_commas(accept_exit))]
    if is_adapter:
        repeat_arguments.append("--adapter")
    repeat_arguments += ["--", *under_test.command]
    _run_and_exit("client", phases, repeat_arguments, report, cases, seconds, shard, case)


@app.command()
def gateway(
    command: GatewayCommand = None,
    target: Target = None,
    user_owns_target: OwnsTarget = False,
    protocol: Annotated[
        Literal["ouch50", "ouch42", "control"] | None,
        typer.Option(help="Default: ouch50, or for ours all three."),
    ] = None,
    username: Username = DEFAULT_USERNAME,
    password: Password = DEFAULT_PASSWORD,
    symbol: Annotated[
        str, typer.Option(metavar="SYMBOL", help="One that the target lists.")
    ] = DEFAULT_SYMBOL,
    seed: Seed = None,
    cases: Cases = None,
    seconds: Seconds = None,
    level: Levels = None,
    shard: Shard = "1/1",
    case: OneCase = None,
    timeout: Timeout = DEFAULT_TIMEOUT,
    start_timeout: StartTimeout = DEFAULT_START_TIMEOUT,
    report: Report = DEFAULT_FOLDER,
) -> None:
    """Play the client to a gateway."""
    stop_signals.stop_at_once(cleanup=partial(_remove_old_report, report))
    from ...engine.values import SymbolName
    from ...gateway.config.tables import read_value
    from ..fuzz.cases.catalogue import Catalogue
    from ..fuzz.cases.own import OwnCatalogue
    from ..fuzz.terminal import CampaignPhase

    open_target = _gateway_opener(
        target, user_owns_target, protocol, username, password, command, timeout, start_timeout
    )
    if symbol != DEFAULT_SYMBOL and not target:
        raise InvalidError("--symbol needs --target")
    symbol = read_value(SymbolName, symbol, "fuzz", "--symbol")
    repeat_arguments = []
    if target:
        repeat_arguments += ["--target", target, "--username", username]
    if user_owns_target:
        repeat_arguments.append("--i-own-the-target")
    repeat_arguments += _timeout_arguments(timeout, start_timeout)
    if command:
        repeat_arguments += ["--", *command]
    catalogue_class = Catalogue if target else OwnCatalogue
    catalogue = catalogue_class("gateway", _seed_or_random(seed), _read_levels(level), symbol)
    phases = [CampaignPhase(open_target, catalogue)]
    _run_and_exit("gateway", phases, repeat_arguments, report, cases, seconds, shard, case)


@app.command()
def repeat(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A finding.")],
    command: Program = None,
    target: Target = None,
    user_owns_target: OwnsTarget = False,
    is_adapter: Annotated[bool, typer.Option("--adapter", help="COMMAND is an adapter.")] = False,
    timeout: Timeout = DEFAULT_TIMEOUT,
    start_timeout: StartTimeout = DEFAULT_START_TIMEOUT,
    accept_exit: client_options.AcceptedExits = None,
    port: client_options.FixedPorts = None,
    mold: client_options.MoldLines = None,
    mold_interface: client_options.MoldInterface = None,
    mold_ttl: client_options.MoldTtl = None,
    username: client_options.FixedUsername = None,
    password: client_options.FixedPassword = None,
    symbol: client_options.FixedSymbols = None,
    scenario: client_options.FromScenario = None,
) -> None:
    """Run one finding again. Exits with 1 if it still fails, or could not be tested."""
    stop_signals.stop_at_once()
    from ..fuzz.findings import Finding
    from ..fuzz.terminal import repeat_finding

    finding = Finding.read(file)
    # These are for a client alone. The login is added below, since a gateway takes one too.
    options = client_options.ClientOptions(
        port, mold, mold_interface, mold_ttl, symbol=symbol, scenario=scenario
    )
    open_target: OpenTarget
    if finding.role == "client":
        if target:
            raise InvalidError("this finding is a client's: --target does not apply")
        options.username = username
        options.password = password
        is_adapter = is_adapter or finding.is_prompted
        under_test = _read_client(command, options, timeout, start_timeout, accept_exit, is_adapter)
        open_target = partial(
            _open_client, under_test, asks_questions=finding.is_prompted, market=finding.market
        )
    else:
        client_only = options.as_arguments()
        if is_adapter:
            client_only.append("--adapter")
        if accept_exit:
            client_only.append("--accept-exit")
        if client_only:
            raise InvalidError(f"this finding is a gateway's: {client_only[0]} does not apply")
        open_target = _gateway_opener(
            target,
            user_owns_target,
            finding.acts[0].port if finding.acts else None,
            username or DEFAULT_USERNAME,
            password or DEFAULT_PASSWORD,
            command,
            timeout,
            start_timeout,
        )
    logging.disable(logging.WARNING)
    is_fixed = repeat_finding(open_target, finding)
    raise typer.Exit(0 if is_fixed else 1)


def _remove_old_report(folder: Path) -> None:
    """Remove an earlier run's verdict. Its findings stay, since they can still be repeated."""
    remove_file(folder / "junit.xml")


def _timeout_arguments(timeout: float, start_timeout: float) -> list[str]:
    """Return the time-out options as they would be typed, leaving out the defaults."""
    arguments = []
    if timeout != DEFAULT_TIMEOUT:
        arguments += ["--timeout", f"{timeout:g}"]
    if start_timeout != DEFAULT_START_TIMEOUT:
        arguments += ["--start-timeout", f"{start_timeout:g}"]
    return arguments


def _seed_or_random(seed: int | None) -> int:
    return secrets.randbelow(10**6) if seed is None else seed


def _read_levels(option: list[str] | None) -> "tuple[Level, ...]":
    """Return the levels of wrongness that `--level` names, mildest first. The default is all."""
    from ..fuzz.cases.acts import LEVELS

    named = split_commas(option)
    for name in named:
        if name not in LEVELS:
            raise InvalidError(f"--level {name!r}: expected {', '.join(LEVELS)}")
    return tuple(level for level in LEVELS if level in named or not named)


def _read_client(
    command: list[str] | None,
    options: client_options.ClientOptions,
    timeout: float,
    start_timeout: float,
    accept_exit: list[str] | None,
    is_adapter: bool,
) -> "ClientUnderTest":
    """Check the options that describe the user's client, and gather them."""
    from ..fuzz.client_under_test import ClientUnderTest
    from ..harness.timeouts import Timeouts

    if not command:
        raise InvalidError("name your client after --, as in: -- ./my-client")
    config = options.to_config()
    accepted_exits = client_options.read_accepted_exits(accept_exit)
    client_options.warn_of_misspelt_placeholders(command)
    timeouts = Timeouts(start=start_timeout, step=timeout)
    return ClientUnderTest(
        command, config, timeouts, accepted_exits=accepted_exits, is_adapter=is_adapter
    )


def _open_client(
    under_test: "ClientUnderTest",
    known_ports: Sequence[str],
    *,
    asks_questions: bool,
    market: tuple[str, ...] | None = None,
) -> "AbstractAsyncContextManager[FuzzTarget]":
    """Return a context manager that opens the user's client as a fuzz target.

    With `asks_questions`, the target plays legal histories and asks the adapter about its state.
    Otherwise it plays mutated messages. `known_ports` are those that an earlier phase has found the
    client to use. `market` is a repeated finding's list of the ports that had a live market.
    """
    from ..fuzz.clients.target import open_raw_client_target
    from ..fuzz.state.target import open_adapter_target

    under_test = under_test._replace(ports=under_test.ports or known_ports)
    if asks_questions:
        return open_adapter_target(under_test)
    return open_raw_client_target(under_test, market)


def _gateway_opener(
    target: str | None,
    user_owns_target: bool,
    port: str | None,
    username: str,
    password: str,
    command: list[str] | None,
    timeout: float,
    start_timeout: float,
) -> "OpenTarget":
    """Check the options that describe a gateway, and return a function that opens it.

    With no `target`, the gateway is one of ours. `port` names the protocol, or is None for the
    default.
    """
    from ...gateway.config.scenario import Account
    from ...gateway.config.tables import read
    from ...gateway.endpoints import Login
    from ..fuzz.gateways.opening import open_gateway_target, resolve_target
    from ..harness.timeouts import Timeouts

    if command and not target:
        raise InvalidError("COMMAND needs --target, which says where it will listen")
    if user_owns_target and not target:
        raise InvalidError("--i-own-the-target needs --target")
    if username != DEFAULT_USERNAME and not target:
        raise InvalidError("--username needs --target")
    read(Account, {"username": username, "password": password}, "fuzz")  # Raises for a bad login
    address = resolve_target(target, user_owns_target) if target else None
    login = Login(username, password)
    timeouts = Timeouts(start=start_timeout, step=timeout)
    return lambda known_ports: open_gateway_target(address, port, login, command or [], timeouts)


def _run_and_exit(
    role: "TestedSide",
    phases: "list[CampaignPhase]",
    repeat_arguments: list[str],
    report: Path,
    cases: int | None,
    seconds: float | None,
    shard: str,
    case: int | None,
) -> None:
    """Remove the old verdict, run the campaign, and exit with 0 only if it found nothing.

    `repeat_arguments` are those with which `fuzz repeat` reaches the same program.
    """
    from ..fuzz.findings import make_old_findings_private
    from ..fuzz.terminal import RunLimits, run_campaign

    limits = RunLimits(cases, seconds, _read_shard(shard), case)
    make_folder(report)
    _remove_old_report(report)
    make_old_findings_private(report)
    logging.disable(logging.WARNING)
    raise typer.Exit(0 if run_campaign(role, phases, limits, report, repeat_arguments) else 1)


def _read_shard(text: str) -> tuple[int, int]:
    """Parse `--shard I/N`, which asks for the Ith of N shares of the cases."""
    match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text, re.ASCII)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InvalidError(f"--shard {text!r}: expected I/N, with I from 1 to N")
    return int(match[1]), int(match[2])
