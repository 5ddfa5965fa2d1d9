"""A certification in a terminal: the suite or the drill, its progress and its verdict."""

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
from ..harness.adapter.dialogue import ENDLESS, Patience
from ..harness.fair_clock import FairClock
from ..harness.market.client_config import ClientConfig
from ..harness.program.manual import drive_person, drive_program
from ..harness.program.placeholders import named_in
from ..terminal.interrupts import unless_interrupted
from ..terminal.text_lines import typed_lines
from . import reports
from .runner.case_runner import CaseRunner, Result
from .suite.cases import Trial, choose, fill_in, lack_of, load_trials, outline_trials
from .watch.checks import SERVICES, drill_market, watch_trials
from .watch.drill import Drill
from .watch.watched import watch_ports, watch_program

STOPPED = "the run was stopped"


class Choice(NamedTuple):
    names: list[str]
    tags: list[str]
    without: list[str]


class Chosen(NamedTuple):
    trials: list[Trial]
    notes: list[str]  # On what was left out


def show_list(trials: list[Trial]) -> None:
    for trial in trials:
        print(f"{trial.name:<38}{one_line(trial.case.title)} [{' '.join(trial.tags)}]")


@dataclass
class Run:
    command: list[str]
    config: ClientConfig
    seed: int
    choice: Choice
    patience: Patience
    folder: Path
    fail_fast: bool
    was_stopped: bool = False  # By a signal

    def cases(self, paths: list[Path]) -> Chosen:
        if paths:  # A fault in a case of the user's own is told, even if it is not chosen.
            trials, notes = self._choose(load_trials(paths, self.seed, self.config), "case")
        else:
            outlines, notes = self._choose(outline_trials([]), "case")
            trials = [fill_in(each, self.seed, self.config) for each in outlines]
        lacks = {trial.name: lack_of(trial, self.config) for trial in trials}
        for lack, count in Counter(filter(None, lacks.values())).items():
            notes.append(f"Left out, for needing {lack}: {reports.counted(count, 'case')}.")
        if not (fit := [trial for trial in trials if not lacks[trial.name]]):
            raise InvalidError(
                f"no case is left to run: {trials[0].name} needs {lacks[trials[0].name]}"
            )
        return Chosen(fit, notes)

    def checks(self) -> Chosen:
        return self._choose(watch_trials(drill_market(self.config, self.seed)), "check")

    def _choose(self, every: list[Trial], noun: str) -> Chosen:
        trials = choose(every, *self.choice)
        note = f"Your options left out {reports.counted(len(every) - len(trials), noun)}."
        return Chosen(trials, [note] * (len(trials) < len(every)))

    def suite(self, chosen: Chosen, jobs: int, keeps_client: bool) -> bool:
        """True if every case passed."""
        names_lines = any(name.startswith("mold") for name in named_in(self.command))
        tells_lines = bool(keeps_client or names_lines or self.config.mold)
        config = replace(self.config, always_tells_lines=tells_lines)
        if self.command:
            sitting = CaseRunner(partial(drive_program, self.command), self.folder, self.patience)
        else:
            sitting = CaseRunner(partial(drive_person, typed_lines()), self.folder, ENDLESS)
            sitting.on_start = lambda x: print(f"\n{x.name}: {one_line(x.case.title)}\n")
            print(
                "Answer `none` where there is no such price. Ctrl-C stops, and writes the reports."
            )
        sitting.config, sitting.jobs, sitting.keeps_client = config, jobs, keeps_client
        sitting.on_result, sitting.fail_fast = reports.show_result, self.fail_fast
        results = self._carry_out(sitting.run, chosen, "case", "suite")
        notes = reports.caveats(results, chosen.notes, not self.command)
        if keeps_client:
            notes.append(f"The program was started {_times(sitting.starts)}.")
        reports.show_coverage(results)
        self._report(results, notes, reports.verdict(results), "driven by a person")
        return all(result.status == "passed" for result in results)

    def drill(self, chosen: Chosen, named_ports: set[str], accepted_exits: frozenset[int]) -> bool:
        """True if no check failed, some passed, and each one that was asked for by name did."""
        moved = {x for x, n in self.config.ports.items() if n not in (0, asdict(Ports())[x])}
        drill = Drill(
            partial(watch_program, self.command) if self.command else watch_ports,
            chosen.trials[0].scenario, self.folder, self.patience, self.config,
            frozenset(named_ports | moved | named_in(self.command)), accepted_exits, self.fail_fast,
        )  # fmt: skip
        drill.on_exercise = lambda title, on: print(f"  {title}, on {', '.join(on)}", flush=True)
        results = self._carry_out(drill.run, chosen, "check", "drill")
        print()
        for result in results:
            if result.trial.uses in drill.used and result.status != "not run":
                reports.show_result(result)
        if drill.output:
            print("Its last output:", *(f"  {one_line(x)}" for x in drill.output[-12:]), sep="\n")
        notes = reports.caveats(results, chosen.notes, False, "check")
        unused = [
            x for x in SERVICES if x not in drill.used and any(r.trial.uses == x for r in results)
        ]
        notes += [f"It never used {', '.join(unused)}."] * bool(unused and drill.used)
        notes += [f"The program was started {_times(drill.starts)}."] * (drill.starts > 1)
        notes += ["The wire cannot show its books or its positions; an adapter's answers can."]
        passed = {r.trial.case.name for r in results if r.status == "passed"}
        is_short = bool(self.choice.names) and any(
            r.status == "not seen"
            and (r.trial.uses in drill.used or r.trial.case.name not in passed)
            for r in results
        )
        verdict = reports.drill_verdict(results, is_short or self.was_stopped)
        self._report(results, notes, verdict, "started by hand", is_drill=True)
        return verdict.startswith(reports.NO_FAULT)

    def _carry_out(
        self, work: Callable[[list[Result]], Awaitable[None]], chosen: Chosen, noun: str, whole: str
    ) -> list[Result]:
        logging.getLogger("haltcross").addHandler(logging.NullHandler())
        results = [Result(trial, came=STOPPED) for trial in chosen.trials]
        heading = f"{reports.counted(len(results), noun)}, seed {self.seed}."
        print(heading, f"This {whole} is haltcross's own, not Nasdaq's.", flush=True)
        is_finished = trio.run(unless_interrupted, partial(work, results), clock=FairClock())
        self.was_stopped = not is_finished
        return results

    def _report(
        self,
        results: list[Result],
        notes: list[str],
        verdict: str,
        unnamed: str,
        is_drill: bool = False,
    ) -> None:
        client = shlex.join(self.command) or unnamed
        reports.write_reports(self.folder, results, self.seed, client, verdict, notes, is_drill)
        unrun = next((f" ({r.came})" for r in reversed(results) if r.status == "not run"), "")
        page = self.folder / "report.html"
        print(f"\n{verdict}{one_line(unrun)}.", *notes, f"The report is {page}")


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
