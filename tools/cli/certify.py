"""`haltcross certify`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...engine.errors import InvalidError
from ..terminal import stop_signals
from . import client_options as fixed
from .options import AnyPorts, Program, Report, Seed, listed, make_folder

Words = list[str] | None


def certify(
    command: Program = None,
    watch: Annotated[
        bool,
        typer.Option("--watch", help="Use no adapter: run a drill, and grade from the wire alone."),
    ] = False,
    case: Annotated[
        Words, typer.Option(metavar="NAMES", help="Only these cases. * is a wildcard.")
    ] = None,
    tag: Annotated[
        Words,
        typer.Option(metavar="TAGS", help="Only cases with all these tags, as in orders,ouch50."),
    ] = None,
    without: Annotated[
        Words, typer.Option(metavar="NAMES", help="Leave out these cases or tags, as in feed.")
    ] = None,
    cases: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Your own cases: a file or a folder.")
    ] = None,
    only_list: Annotated[
        bool, typer.Option("--list", help="List the cases and their tags.")
    ] = False,
    report: Report = Path("certification"),
    seed: Seed = None,
    timeout: Annotated[
        float,
        typer.Option(min=0.1, metavar="SECONDS", help="How long a program may take over a step."),
    ] = 5,
    start_timeout: Annotated[
        float | None,
        typer.Option(
            min=0.1,
            metavar="SECONDS",
            help="How long it may take to start and log in. Default: 12 times --timeout.",
        ),
    ] = None,
    reconnect_timeout: Annotated[
        float | None,
        typer.Option(
            min=0.1,
            metavar="SECONDS",
            help="How long it may take to come back after a fault. Default: 12 times --timeout.",
        ),
    ] = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first case that fails.")
    ] = False,
    jobs: Annotated[
        int, typer.Option(min=1, max=64, metavar="N", help="Copies of COMMAND to run at once.")
    ] = 1,
    keep_running: Annotated[
        bool,
        typer.Option("--keep-running", help="Start COMMAND once. Each case is a new session."),
    ] = False,
    any_ports: AnyPorts = False,
    port: fixed.FixedPorts = None,
    mold: fixed.MoldLines = None,
    mold_interface: fixed.MoldInterface = None,
    mold_ttl: fixed.MoldTtl = None,
    username: fixed.FixedUsername = None,
    password: fixed.FixedPassword = None,
    symbol: fixed.FixedSymbols = None,
    scenario: fixed.FromScenario = None,
    accept_exit: fixed.AcceptedExits = None,
) -> None:
    """Tell whether a client is ready, and why not. With no COMMAND, you follow the prompts.

    COMMAND may hold {host}, {ouch50}, {itch}, {username}, {password} and the like.
    """
    from ..certify.old_reports import remove_old_reports

    stop_signals.stop_at_once(cleanup=None if only_list else partial(remove_old_reports, report))
    import secrets

    from ..certify import run as terminal
    from ..harness.adapter.dialogue import Patience

    options = fixed.ClientOptions(
        port, mold, mold_interface, mold_ttl, username, password, symbol, scenario
    )
    config = options.read(any_ports=any_ports, has_usual_ports=not command)
    clashes = {
        "--jobs needs a program, named after --": jobs > 1 and not command,
        "--keep-running needs a program, named after --": keep_running and not command,
        "--jobs cannot be used with fixed ports": jobs > 1 and config.has_fixed_ports,
        "--watch takes no --cases, --jobs or --keep-running": watch
        and (cases or jobs > 1 or keep_running),
        "--accept-exit needs --watch and a program": accept_exit and not (watch and command),
    }
    for text in filter(clashes.get, clashes):
        raise InvalidError(text)
    exits = fixed.accepted_exits(accept_exit)
    fixed.warn_of_misspellings(command)
    run = terminal.Run(
        command or [],
        config,
        secrets.randbelow(10**6) if seed is None else seed,
        terminal.Choice(listed(case), listed(tag), listed(without)),
        Patience.of(timeout, start_timeout, reconnect_timeout),
        report,
        fail_fast,
    )
    chosen = run.checks() if watch else run.cases(cases or [])
    if only_list:
        terminal.show_list(chosen.trials)
        return
    make_folder(report)
    remove_old_reports(report, [trial.name for trial in chosen.trials])
    if watch:
        named = {choice.partition("=")[0] for choice in listed(port)}
        is_good = run.drill(chosen, named, exits)
    else:
        is_good = run.suite(chosen, jobs, keep_running)
    raise typer.Exit(0 if is_good else 1)
