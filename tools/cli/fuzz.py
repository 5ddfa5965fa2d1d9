"""`haltcross fuzz`."""

import logging
import re
import secrets
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ...engine.errors import InvalidError
from .options import Program, Report, Seed, listed, make_folder

if TYPE_CHECKING:
    from ..fuzz.running import OpenRig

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
USUAL_FOLDER, USUAL_TIMEOUT = Path("fuzz-report"), 3


@app.command()
def client(
    command: Program = None,
    seed: Seed = None,
    cases: Cases = None,
    seconds: Seconds = None,
    level: Levels = None,
    shard: Shard = "1/1",
    case: OneCase = None,
    timeout: Timeout = USUAL_TIMEOUT,
    report: Report = USUAL_FOLDER,
) -> None:
    """Play the exchange to your program, on whichever ports it uses."""
    rig = _client_rig(command, timeout)
    _run(
        rig,
        [*_patience(timeout), "--", *(command or [])],
        "client",
        seed,
        level,
        "ABC",
        report,
        cases,
        seconds,
        shard,
        case,
    )


@app.command()
def gateway(
    command: Starter = None,
    target: Target = None,
    is_theirs: IsTheirs = False,
    protocol: Annotated[
        Literal["ouch50", "ouch42"] | None, typer.Option(help="Default: ouch50, or for ours both.")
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
    report: Report = USUAL_FOLDER,
) -> None:
    """Play the client to a gateway."""
    from ...engine.values import SymbolName
    from ...gateway.reading import read_value

    rig = _gateway_rig(target, is_theirs, protocol, username, password, command, timeout)
    if symbol != "ABC" and not target:
        raise InvalidError("--symbol needs --target")
    symbol = read_value(SymbolName, symbol, "fuzz", "--symbol")
    again = (
        ["--target", target, "--username", username, *["--i-own-the-target"] * is_theirs]
        if target
        else []
    )
    again += _patience(timeout) + (["--", *command] if command else [])
    _run(rig, again, "gateway", seed, level, symbol, report, cases, seconds, shard, case)


@app.command()
def repeat(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A finding.")],
    command: Program = None,
    target: Target = None,
    is_theirs: IsTheirs = False,
    username: Username = "ALICE",
    password: Password = "secret",
    timeout: Timeout = USUAL_TIMEOUT,
) -> None:
    """Run one finding again. Exits with 1 if it still fails."""
    from ..fuzz.findings import Finding
    from ..fuzz.running import repeat_finding

    finding = Finding.read(file)
    port = finding.acts[0].port if finding.acts else None
    if finding.role == "client":
        if target or username != "ALICE":
            raise InvalidError("this finding is a client's: --target and --username do not apply")
        rig = _client_rig(command, timeout)
    else:
        rig = _gateway_rig(target, is_theirs, port, username, password, command, timeout)
    logging.disable(logging.WARNING)
    raise typer.Exit(0 if repeat_finding(rig, finding) else 1)


def _patience(timeout: float) -> list[str]:
    return [] if timeout == USUAL_TIMEOUT else ["--timeout", f"{timeout:g}"]


def _client_rig(command: list[str] | None, timeout: float) -> "OpenRig":
    from ..fuzz.client_rig import open_client_rig

    if not command:
        raise InvalidError("name your client after --, as in: -- ./my-client")
    return partial(open_client_rig, command, timeout)


def _gateway_rig(
    target: str | None,
    is_theirs: bool,
    port: str | None,
    username: str,
    password: str,
    command: list[str] | None,
    timeout: float,
) -> "OpenRig":
    from ...gateway.endpoints import Login
    from ...gateway.reading import read
    from ...gateway.scenario.model import Account
    from ..fuzz.running import open_gateway_rig, target_address

    if command and not target:
        raise InvalidError("COMMAND needs --target, which says where it will listen")
    if (is_theirs or username != "ALICE") and not target:
        raise InvalidError(f"{'--i-own-the-target' if is_theirs else '--username'} needs --target")
    read(Account, {"username": username, "password": password}, "fuzz")
    address = target_address(target, is_theirs) if target else None
    return partial(
        open_gateway_rig, address, port, Login(username, password), command or [], timeout
    )


def _run(
    rig: "OpenRig",
    again: list[str],
    role: Any,
    seed: int | None,
    level: list[str] | None,
    symbol: str,
    report: Path,
    cases: int | None,
    seconds: float | None,
    shard: str,
    case: int | None,
) -> None:
    from ..fuzz.acts import LEVELS
    from ..fuzz.catalogue import Catalogue
    from ..fuzz.running import Bounds, run_campaign

    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", shard, re.ASCII)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InvalidError(f"--shard {shard!a}: expected I/N, with I from 1 to N")
    if unknown := set(listed(level)) - set(LEVELS):
        raise InvalidError(f"--level {unknown.pop()!a}: expected {', '.join(LEVELS)}")
    levels = tuple(each for each in LEVELS if each in (listed(level) or LEVELS))
    catalogue = Catalogue(role, secrets.randbelow(10**6) if seed is None else seed, levels, symbol)
    bounds = Bounds(cases, seconds, (int(found[1]), int(found[2])), case)
    make_folder(report)
    logging.disable(logging.WARNING)
    raise typer.Exit(0 if run_campaign(rig, catalogue, bounds, report, again) else 1)
