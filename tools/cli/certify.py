"""`haltcross certify`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...engine.errors import InvalidError
from ..terminal import stop_signals
from . import client_options
from .options import AnyPorts, Program, Report, Seed, make_folder, split_commas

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
    port: client_options.FixedPorts = None,
    mold: client_options.MoldLines = None,
    mold_interface: client_options.MoldInterface = None,
    mold_ttl: client_options.MoldTtl = None,
    username: client_options.FixedUsername = None,
    password: client_options.FixedPassword = None,
    symbol: client_options.FixedSymbols = None,
    scenario: client_options.FromScenario = None,
    accept_exit: client_options.AcceptedExits = None,
) -> None:
    """Tell whether a client is ready, and why not. With no COMMAND, you follow the prompts.

    COMMAND may hold {host}, {ouch50}, {itch}, {username}, {password} and the like.
    """
    from ..certify.old_reports import remove_old_reports

    stop_signals.stop_at_once(cleanup=None if only_list else partial(remove_old_reports, report))
    import secrets

    from ..certify.run import CaseFilter, CertifyRun, print_trials
    from ..harness.timeouts import Timeouts

    options = client_options.ClientOptions(
        port, mold, mold_interface, mold_ttl, username, password, symbol, scenario
    )
    config = options.to_config(any_ports=any_ports, uses_default_ports=not command)
    if jobs > 1 and not command:
        raise InvalidError("--jobs needs a program, named after --")
    if keep_running and not command:
        raise InvalidError("--keep-running needs a program, named after --")
    if jobs > 1 and config.has_fixed_ports:
        raise InvalidError("--jobs cannot be used with fixed ports")
    if watch and (cases or jobs > 1 or keep_running):
        raise InvalidError("--watch takes no --cases, --jobs or --keep-running")
    if accept_exit and not (watch and command):
        raise InvalidError("--accept-exit needs --watch and a program")
    accepted_exits = client_options.read_accepted_exits(accept_exit)
    client_options.warn_of_misspelt_placeholders(command)
    run = CertifyRun(
        command=command or [],
        config=config,
        seed=secrets.randbelow(10**6) if seed is None else seed,
        case_filter=CaseFilter(split_commas(case), split_commas(tag), split_commas(without)),
        timeouts=Timeouts.from_options(timeout, start_timeout, reconnect_timeout),
        folder=report,
        fail_fast=fail_fast,
    )
    chosen = run.choose_checks() if watch else run.choose_cases(cases or [])
    if only_list:
        print_trials(chosen.trials)
        return
    make_folder(report)
    remove_old_reports(report, [trial.name for trial in chosen.trials])
    if watch:
        named_ports = {choice.partition("=")[0] for choice in split_commas(port)}
        is_success = run.run_drill(chosen, named_ports, accepted_exits)
    else:
        is_success = run.run_suite(chosen, jobs, keep_running)
    raise typer.Exit(0 if is_success else 1)
