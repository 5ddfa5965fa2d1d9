"""`haltcross certify`."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from .options import AnyPorts, Program, Report, Seed, listed, make_folder

Words = list[str] | None


def certify(
    command: Program = None,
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
    any_ports: AnyPorts = False,
) -> None:
    """Tell whether a client is ready, and why not. With no COMMAND, you follow the prompts."""
    import secrets
    import shlex

    import trio

    from ...engine.errors import InvalidError
    from ...gateway.describe import printable
    from ..certify.cases import choose, load_trials
    from ..certify.dialogue import ENDLESS, Patience
    from ..certify.drivers import drive_person, drive_program
    from ..certify.reports import caveats, show_coverage, show_result, verdict, write_reports
    from ..certify.run import Result, Sitting
    from ..fair_clock import FairClock
    from ..lines import typed_lines
    from ..serving import unless_interrupted

    if jobs > 1 and not command:
        raise InvalidError("--jobs needs a program, named after --")
    seed = secrets.randbelow(10**6) if seed is None else seed
    every = load_trials(cases or [], seed)
    trials = choose(every, listed(case), listed(tag), listed(without))
    if only_list:
        for trial in trials:
            print(f"{trial.name:<38}{printable(trial.case.title)} [{' '.join(trial.tags)}]")
        return
    logging.getLogger("haltcross").addHandler(logging.NullHandler())
    make_folder(report)
    if command:
        patience = Patience.of(timeout, start_timeout, reconnect_timeout)
        sitting = Sitting(partial(drive_program, command), report, patience, jobs=jobs)
    else:
        sitting = Sitting(partial(drive_person, typed_lines()), report, ENDLESS, any_ports)
        sitting.on_start = lambda trial: print(f"\n{trial.name}: {printable(trial.case.title)}\n")
        print("Answer `none` where there is no such price. Ctrl-C stops, and writes the reports.")
    sitting.on_result, sitting.fail_fast = show_result, fail_fast
    results = [Result(trial, came="the run was stopped") for trial in trials]
    print(
        f"{len(results)} cases, seed {seed}. This suite is haltcross's own, not Nasdaq's.",
        flush=True,
    )
    trio.run(unless_interrupted, partial(sitting.run, results), clock=FairClock())
    client = shlex.join(command) if command else "driven by a person"
    notes = caveats(results, len(every) - len(trials), not command)
    write_reports(report, results, seed, client, notes)
    show_coverage(results)
    unrun = next((f" ({r.came})" for r in reversed(results) if r.status == "not run"), "")
    print(
        f"\n{verdict(results)}{printable(unrun)}.",
        *notes,
        f"The report is {report / 'report.html'}",
    )
    raise typer.Exit(0 if all(result.status == "passed" for result in results) else 1)
