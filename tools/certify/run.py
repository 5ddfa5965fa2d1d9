"""One run of `haltcross certify`: it chooses what to run, runs it, and reports the verdict."""

import logging
import shlex
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import trio
from msgspec.structs import asdict

from ...engine.errors import InvalidError
from ...gateway.config.scenario import Ports
from ...gateway.translation.describe import one_line
from ..harness.fair_clock import FairClock
from ..harness.market.client_config import ClientConfig
from ..harness.program.manual import launch_by_hand, launch_prompted_person
from ..harness.program.placeholders import named_in
from ..harness.program.process import process_launcher
from ..harness.timeouts import TIMEOUTS_FOR_A_PERSON, Timeouts
from ..terminal.interrupts import unless_interrupted
from ..terminal.text_lines import stdin_lines
from . import reports
from .results import Result
from .runner.case_runner import CaseRunner
from .suite.cases import Trial, choose, fill_in, load_trials, outline_trials, unmet_requirement
from .watch.checks import WATCHED_SERVICES, drill_scenario, drill_trials
from .watch.drill import Drill

LAST_OUTPUT_LINES = 12


class CaseFilter(NamedTuple):
    """The values of `--case`, `--tag` and `--without`."""

    names: list[str]
    tags: list[str]
    without: list[str]


class ChosenTrials(NamedTuple):
    """The trials to run, and sentences that say what was left out."""

    trials: list[Trial]
    notes: list[str]


def print_trials(trials: list[Trial]) -> None:
    for trial in trials:
        print(f"{trial.name:<38}{one_line(trial.case.title)} [{' '.join(trial.tags)}]")


@dataclass
class CertifyRun:
    """The command's options. With an empty `command`, a person runs the client."""

    command: list[str]
    config: ClientConfig
    seed: int
    case_filter: CaseFilter
    timeouts: Timeouts
    folder: Path
    fail_fast: bool
    was_interrupted: bool = False

    # Choosing

    def choose_cases(self, paths: list[Path]) -> ChosenTrials:
        """Choose among the cases in `paths`, or among the shipped ones if there are none."""
        if paths:  # A fault in a case of the user's own is reported, even if it is not chosen.
            trials, notes = self._filter(load_trials(paths, self.seed, self.config), "case")
        else:
            outlines, notes = self._filter(outline_trials([]), "case")
            trials = [fill_in(outline, self.seed, self.config) for outline in outlines]
        runnable = []
        unmet = Counter[str]()
        for trial in trials:
            if requirement := unmet_requirement(trial, self.config):
                unmet[requirement] += 1
            else:
                runnable.append(trial)
        if not runnable:
            requirement = unmet_requirement(trials[0], self.config)
            raise InvalidError(f"no case is left to run: {trials[0].name} needs {requirement}")
        for requirement, count in unmet.items():
            notes.append(f"Left out, for needing {requirement}: {reports.counted(count, 'case')}.")
        return ChosenTrials(runnable, notes)

    def choose_checks(self) -> ChosenTrials:
        """Choose among the checks of `--watch`."""
        return self._filter(drill_trials(drill_scenario(self.config, self.seed)), "check")

    def _filter(self, all_trials: list[Trial], noun: str) -> ChosenTrials:
        trials = choose(all_trials, *self.case_filter)
        notes = []
        if left_out := len(all_trials) - len(trials):
            notes.append(f"Your options left out {reports.counted(left_out, noun)}.")
        return ChosenTrials(trials, notes)

    # The suite

    def run_suite(self, chosen: ChosenTrials, jobs: int, keeps_client: bool) -> bool:
        """Run the cases and report on them. Return whether every case passed."""
        if self.command:
            launch = process_launcher(self.command, is_adapter=True)
            runner = CaseRunner(launch, self.folder, self.timeouts)
        else:
            launch = partial(launch_prompted_person, stdin_lines())
            runner = CaseRunner(launch, self.folder, TIMEOUTS_FOR_A_PERSON, on_start=_print_title)
            print(
                "Answer `none` where there is no such price. Ctrl-C stops, and writes the reports."
            )
        runner.config = self.config.for_command(self.command)
        if keeps_client:  # The client reads the MoldUDP64 lines once, and later cases use them.
            runner.config = replace(runner.config, always_lists_mold=True)
        runner.jobs = jobs
        runner.keeps_client = keeps_client
        runner.fail_fast = self.fail_fast
        runner.on_result = reports.print_result
        results = self._run_until_interrupted(runner.run, chosen, "case", "suite")
        notes = reports.caveats(results, chosen.notes, "case", is_manual=not self.command)
        if keeps_client:
            notes.append(_describe_starts(runner.starts))
        reports.print_coverage(results)
        verdict = reports.suite_verdict(results)
        self._report(results, notes, verdict, is_drill=False)
        return verdict.is_success

    # The drill

    def run_drill(
        self, chosen: ChosenTrials, named_ports: set[str], accepted_exits: frozenset[int]
    ) -> bool:
        """Run the drill and report on it. `named_ports` are those that `--port` gave.

        Return whether no check failed, some passed, and each one that was named was seen.
        """
        drill = Drill(
            process_launcher(self.command, is_adapter=False) if self.command else launch_by_hand,
            chosen.trials[0].scenario,
            self.folder,
            self.timeouts,
            self.config,
            known_ports=self._ports_known_to_program(named_ports),
            accepted_exits=accepted_exits,
            fail_fast=self.fail_fast,
            on_exercise=_print_exercise,
        )
        results = self._run_until_interrupted(drill.run, chosen, "check", "drill")
        print()
        for result in results:
            if result.trial.uses in drill.used_services and result.status != "not run":
                reports.print_result(result)
        if drill.output:
            lines = [f"  {one_line(line)}" for line in drill.output[-LAST_OUTPUT_LINES:]]
            print("Its last output:", *lines, sep="\n")
        notes = reports.caveats(results, chosen.notes, "check", is_manual=False)
        notes += _drill_caveats(drill, results)
        missed_named_check = bool(self.case_filter.names) and _has_unseen_check(drill, results)
        is_incomplete = missed_named_check or self.was_interrupted
        verdict = reports.drill_verdict(results, is_incomplete=is_incomplete)
        self._report(results, notes, verdict, is_drill=True)
        return verdict.is_success

    def _ports_known_to_program(self, named_ports: set[str]) -> frozenset[str]:
        """Return the ports that the user has named, renumbered or put in the program's command."""
        defaults = asdict(Ports())
        renumbered = {
            name for name, number in self.config.ports.items() if number not in (0, defaults[name])
        }
        return frozenset(named_ports | renumbered | named_in(self.command))

    # Both

    def _run_until_interrupted(
        self,
        run: Callable[[list[Result]], Awaitable[None]],
        chosen: ChosenTrials,
        part_noun: str,
        whole_noun: str,
    ) -> list[Result]:
        """Print the heading, have `run` fill in a result for each trial, and return them."""
        logging.getLogger("haltcross").addHandler(logging.NullHandler())
        results = [Result(trial, observed="the run was stopped") for trial in chosen.trials]
        heading = f"{reports.counted(len(results), part_noun)}, seed {self.seed}."
        print(heading, f"This {whole_noun} is haltcross's own, not Nasdaq's.", flush=True)
        has_finished = trio.run(unless_interrupted, partial(run, results), clock=FairClock())
        self.was_interrupted = not has_finished
        return results

    def _report(
        self,
        results: list[Result],
        notes: list[str],
        verdict: reports.RunVerdict,
        *,
        is_drill: bool,
    ) -> None:
        """Write the report files, and print the verdict."""
        client = shlex.join(self.command)
        if not client:
            client = "started by hand" if is_drill else "driven by a person"
        reports.write_reports(
            self.folder, results, self.seed, client, verdict, notes, has_coverage=not is_drill
        )
        headline = verdict.text
        if not_run := [result for result in results if result.status == "not run"]:
            headline += one_line(f" ({not_run[-1].observed})")
        print(f"\n{headline}.", *notes, f"The report is {self.folder / 'report.html'}")


def _print_title(trial: Trial) -> None:
    print(f"\n{trial.name}: {one_line(trial.case.title)}\n")


def _print_exercise(title: str, services: list[str]) -> None:
    print(f"  {title}, on {', '.join(services)}", flush=True)


def _describe_starts(count: int) -> str:
    return f"The program was started {'once' if count == 1 else f'{count} times'}."


def _drill_caveats(drill: Drill, results: list[Result]) -> list[str]:
    """Return a sentence for each thing that this drill could not see."""
    chosen_services = {result.trial.uses for result in results}
    unused = [
        service
        for service in WATCHED_SERVICES
        if service in chosen_services and service not in drill.used_services
    ]
    sentences = []
    if unused and drill.used_services:
        sentences.append(f"It never used {', '.join(unused)}.")
    if drill.starts > 1:
        sentences.append(_describe_starts(drill.starts))
    sentences.append("The wire cannot show its books or its positions; an adapter's answers can.")
    return sentences


def _has_unseen_check(drill: Drill, results: list[Result]) -> bool:
    """Return whether a check was not seen on a service that the program uses, or not at all."""
    passed_somewhere = {result.trial.case.name for result in results if result.status == "passed"}
    return any(
        result.trial.uses in drill.used_services or result.trial.case.name not in passed_somewhere
        for result in results
        if result.status == "not seen"
    )
