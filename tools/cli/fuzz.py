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
from . import client_options as fixed
from .options import Program, Report, Seed, listed, make_folder

if TYPE_CHECKING:
    from contextlib import AbstractAsyncContextManager

    from ..fuzz.cases.acts import Level, Role
    from ..fuzz.client_options import ClientUnderTest
    from ..fuzz.target import FuzzTarget
    from ..fuzz.terminal import OpenTarget, Part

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
IsTheirs = Annotated[
    bool, typer.Option("--i-own-the-target", help="Needed for a target beyond loopback.")
]
Username = Annotated[str, typer.Option(metavar="NAME", help="For the target.")]
Password = Annotated[
    str, typer.Option(envvar="HALTCROSS_PASSWORD", metavar="PASSWORD", help="For the target.")
]
Starter = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="-- COMMAND", help="Starts your gateway, and restarts it.", show_default=False
    ),
]
StartTimeout = Annotated[
    float, typer.Option(min=0.05, metavar="SECONDS", help="How long it may take to start.")
]
USUAL_FOLDER, USUAL_TIMEOUT, USUAL_START = Path("fuzz-report"), 3, 60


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
    timeout: Timeout = USUAL_TIMEOUT,
    start_timeout: StartTimeout = USUAL_START,
    accept_exit: fixed.AcceptedExits = None,
    report: Report = USUAL_FOLDER,
    port: fixed.FixedPorts = None,
    mold: fixed.MoldLines = None,
    mold_interface: fixed.MoldInterface = None,
    mold_ttl: fixed.MoldTtl = None,
    username: fixed.FixedUsername = None,
    password: fixed.FixedPassword = None,
    symbol: fixed.FixedSymbols = None,
    scenario: fixed.FromScenario = None,
) -> None:
    """Play the exchange to your program, on whichever ports it uses.

    COMMAND may hold {host}, {ouch50}, {itch}, {username}, {password} and the like.
    """
    stop_signals.stop_at_once(cleanup=partial(_remove_old_report, report))
    from ..fuzz.cases.acts import PORTS
    from ..fuzz.cases.catalogue import Catalogue
    from ..fuzz.state.histories import FIRST_NUMBER, Histories
    from ..fuzz.terminal import Part

    options = fixed.ClientOptions(
        port, mold, mold_interface, mold_ttl, username, password, symbol, scenario
    )
    for name in (each for each in listed(use) if each not in PORTS["client"]):
        raise InvalidError(f"--use {name!r}: expected {', '.join(PORTS['client'])}")
    subject = _subject(command, options, timeout, start_timeout, accept_exit, is_adapter)
    subject = subject._replace(ports=list(dict.fromkeys(listed(use))))
    config, levels, seed = subject.config, _levels(level), _seed(seed)
    has_histories = is_adapter and "legal" in levels
    has_mutations = not is_adapter or bool(level and levels != ("legal",))
    if case is not None and is_adapter:
        has_histories, has_mutations = case >= FIRST_NUMBER, case < FIRST_NUMBER
    histories = Histories(seed, config.symbols, len(config.mold) or 2)
    mutations = Catalogue("client", seed, levels, (*config.symbols, "ABC")[0])
    parts = [Part(partial(_open_client, subject, True), histories)] * has_histories
    parts += [Part(partial(_open_client, subject, False), mutations)] * has_mutations
    again = [*_patience(timeout, start_timeout), *options.words()]
    again += ["--accept-exit", ",".join(listed(accept_exit))] * bool(accept_exit)
    again += ["--adapter"] * is_adapter
    _run("client", parts, [*again, "--", *subject.command], report, cases, seconds, shard, case)


@app.command()
def gateway(
    command: Starter = None,
    target: Target = None,
    is_theirs: IsTheirs = False,
    protocol: Annotated[
        Literal["ouch50", "ouch42", "control"] | None,
        typer.Option(help="Default: ouch50, or for ours all three."),
    ] = None,
    username: Username = "ALICE",
    password: Password = "secret",
    symbol: Annotated[
        str, typer.Option(metavar="SYMBOL", help="One that the target lists.")
    ] = "ABC",
    seed: Seed = None,
    cases: Cases = None,
    seconds: Seconds = None,
    level: Levels = None,
    shard: Shard = "1/1",
    case: OneCase = None,
    timeout: Timeout = USUAL_TIMEOUT,
    start_timeout: StartTimeout = USUAL_START,
    report: Report = USUAL_FOLDER,
) -> None:
    """Play the client to a gateway."""
    stop_signals.stop_at_once(cleanup=partial(_remove_old_report, report))
    from ...engine.values import SymbolName
    from ...gateway.config.tables import read_value
    from ..fuzz.cases.catalogue import Catalogue
    from ..fuzz.cases.own import OwnCatalogue
    from ..fuzz.terminal import Part

    rig = _gateway_rig(
        target, is_theirs, protocol, username, password, command, timeout, start_timeout
    )
    if symbol != "ABC" and not target:
        raise InvalidError("--symbol needs --target")
    symbol = read_value(SymbolName, symbol, "fuzz", "--symbol")
    again = (
        ["--target", target, "--username", username, *["--i-own-the-target"] * is_theirs]
        if target
        else []
    )
    again += _patience(timeout, start_timeout) + (["--", *command] if command else [])
    part = Part(
        rig, (Catalogue if target else OwnCatalogue)("gateway", _seed(seed), _levels(level), symbol)
    )
    _run("gateway", [part], again, report, cases, seconds, shard, case)


@app.command()
def repeat(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A finding.")],
    command: Program = None,
    target: Target = None,
    is_theirs: IsTheirs = False,
    is_adapter: Annotated[bool, typer.Option("--adapter", help="COMMAND is an adapter.")] = False,
    timeout: Timeout = USUAL_TIMEOUT,
    start_timeout: StartTimeout = USUAL_START,
    accept_exit: fixed.AcceptedExits = None,
    port: fixed.FixedPorts = None,
    mold: fixed.MoldLines = None,
    mold_interface: fixed.MoldInterface = None,
    mold_ttl: fixed.MoldTtl = None,
    username: fixed.FixedUsername = None,
    password: fixed.FixedPassword = None,
    symbol: fixed.FixedSymbols = None,
    scenario: fixed.FromScenario = None,
) -> None:
    """Run one finding again. Exits with 1 if it still fails."""
    stop_signals.stop_at_once()
    from ..fuzz.findings import Finding
    from ..fuzz.terminal import repeat_finding

    finding = Finding.read(file)
    options = fixed.ClientOptions(
        port, mold, mold_interface, mold_ttl, None, None, symbol, scenario
    )
    rig: OpenTarget
    if finding.role == "client":
        if target:
            raise InvalidError("this finding is a client's: --target does not apply")
        options.username, options.password = username, password
        is_adapter |= finding.is_prompted
        subject = _subject(command, options, timeout, start_timeout, accept_exit, is_adapter)
        rig = partial(_open_client, subject, finding.is_prompted, market=finding.market)
    else:
        for word in [
            *options.words(),
            *["--adapter"] * is_adapter,
            *["--accept-exit"] * bool(accept_exit),
        ]:
            raise InvalidError(f"this finding is a gateway's: {word} does not apply")
        protocol, login = (
            finding.acts[0].port if finding.acts else None,
            (username or "ALICE", password or "secret"),
        )
        rig = _gateway_rig(target, is_theirs, protocol, *login, command, timeout, start_timeout)
    logging.disable(logging.WARNING)
    raise typer.Exit(0 if repeat_finding(rig, finding) else 1)


def _remove_old_report(folder: Path) -> None:
    """Remove an earlier run's verdict. Its findings stay, since they can still be repeated."""
    remove_file(folder / "junit.xml")


def _patience(timeout: float, start: float) -> list[str]:
    words = ["--timeout", f"{timeout:g}"] * (timeout != USUAL_TIMEOUT)
    return words + ["--start-timeout", f"{start:g}"] * (start != USUAL_START)


def _seed(seed: int | None) -> int:
    return secrets.randbelow(10**6) if seed is None else seed


def _levels(level: list[str] | None) -> "tuple[Level, ...]":
    from ..fuzz.cases.acts import LEVELS

    if unknown := set(listed(level)) - set(LEVELS):
        raise InvalidError(f"--level {unknown.pop()!r}: expected {', '.join(LEVELS)}")
    return tuple(each for each in LEVELS if each in (listed(level) or LEVELS))


def _subject(
    command: list[str] | None,
    options: fixed.ClientOptions,
    timeout: float,
    start: float,
    accept_exit: list[str] | None,
    is_adapter: bool,
) -> "ClientUnderTest":
    from ..fuzz.client_options import ClientUnderTest
    from ..fuzz.target import Patience

    if not command:
        raise InvalidError("name your client after --, as in: -- ./my-client")
    config, exits = options.read(), fixed.accepted_exits(accept_exit)
    fixed.warn_of_misspellings(command)
    return ClientUnderTest(command, config, Patience(timeout, start), (), exits, is_adapter)


def _open_client(
    subject: "ClientUnderTest",
    asks: bool,
    known: Sequence[str],
    market: tuple[str, ...] | None = None,
) -> "AbstractAsyncContextManager[FuzzTarget]":
    """`known` are the ports that it is already known to use."""
    from ..fuzz.client_options import open_raw_client_target
    from ..fuzz.state.target import open_adapter_target

    subject = subject._replace(ports=subject.ports or known)
    return open_adapter_target(subject) if asks else open_raw_client_target(subject, market)


def _gateway_rig(
    target: str | None,
    is_theirs: bool,
    port: str | None,
    username: str,
    password: str,
    command: list[str] | None,
    timeout: float,
    start: float,
) -> "OpenTarget":
    from ...gateway.config.scenario import Account
    from ...gateway.config.tables import read
    from ...gateway.endpoints import Login
    from ..fuzz.gateways.choosing import open_gateway_target, target_address
    from ..fuzz.target import Patience

    if command and not target:
        raise InvalidError("COMMAND needs --target, which says where it will listen")
    if (is_theirs or username != "ALICE") and not target:
        raise InvalidError(f"{'--i-own-the-target' if is_theirs else '--username'} needs --target")
    read(Account, {"username": username, "password": password}, "fuzz")
    address = target_address(target, is_theirs) if target else None
    login, patience = Login(username, password), Patience(timeout, start)
    return lambda known: open_gateway_target(address, port, login, command or [], patience)


def _run(
    role: "Role",
    parts: "list[Part]",
    again: list[str],
    report: Path,
    cases: int | None,
    seconds: float | None,
    shard: str,
    case: int | None,
) -> None:
    from ..fuzz.findings import make_old_findings_private
    from ..fuzz.terminal import Bounds, run_campaign

    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", shard, re.ASCII)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InvalidError(f"--shard {shard!r}: expected I/N, with I from 1 to N")
    bounds = Bounds(cases, seconds, (int(found[1]), int(found[2])), case)
    make_folder(report)
    _remove_old_report(report)
    make_old_findings_private(report)
    logging.disable(logging.WARNING)
    raise typer.Exit(0 if run_campaign(role, parts, bounds, report, again) else 1)
