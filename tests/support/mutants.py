"""`make mutants`: does certification fail the mutants that change what the client sends or answers?

A mutant is run through the cases that execute its line, with one whole day at most, in this process
and in virtual time. If it passes them, its packets and answers are compared with the original's,
both there and on random days that no case made. One that loops for ever runs that case again as a
real process, and counts as a survivor unless it fails there.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import trio

from haltcross.gateway.endpoints import Endpoints
from haltcross.tools.certify.results import Result
from haltcross.tools.certify.runner.case_runner import CaseRunner
from haltcross.tools.certify.suite.cases import choose, load_trials
from haltcross.tools.harness.program.process import process_launcher
from haltcross.tools.harness.timeouts import Timeouts
from support.mutant_traces import answers_on_random_days, lines_run, run_traced
from support.mutating import every_mutant, load_client

TARGET_PERCENT = 95
VERDICT_SECONDS_MAX = 600
SPIN_SECONDS = 4
MEMORY_BYTES_MAX = 4 << 30
SKIPPED_CASES = ["whole-day.itch", "whole-day.glimpse", "trading-day.ouch42"]


class Baseline:
    """What the unchanged client does in each case, and which of its lines it runs there."""

    def __init__(self, seed):
        self.trials = choose(load_trials([], seed), [], [], SKIPPED_CASES)
        module = load_client()
        self.traces = {}
        self.lines = {}
        for trial in self.trials:
            (result, trace), lines = lines_run(partial(run_traced, trial, module))
            assert result.status == "passed", (
                f"the true client fails {trial.name}: {result.observed}"
            )
            self.traces[trial.name] = trace
            self.lines[trial.name] = lines
        self.trials.sort(key=lambda trial: len(trial.steps))
        play_random_days = partial(answers_on_random_days, module)
        self.random_day_answers, self.random_day_lines = lines_run(play_random_days)
        _, self.import_lines = lines_run(load_client)

    def trials_that_run(self, lines):
        """Return the cases that execute any of these lines, with one whole day at most."""
        if lines & self.import_lines:
            trials = self.trials
        else:
            trials = [trial for trial in self.trials if lines & self.lines[trial.name]]
        whole_days = [trial for trial in trials if "days" in trial.tags]
        return [trial for trial in trials if "days" not in trial.tags] + whole_days[:1]


class BusyError(BaseException):
    """A task is looping without yielding, so virtual time cannot pass."""


def judge(mutant):
    """Return a mutant's outcome, and the name of the case that decided it.

    This runs in a process of its own, forked from the one that holds `baseline`.
    """
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES_MAX, MEMORY_BYTES_MAX))
    source = mutant.source()
    mutated_lines = {(mutant.file, line) for line in mutant.lines}
    try:
        module = load_client(mutant.file, source)
    except Exception:
        return "does not load", ""
    trials = baseline.trials_that_run(mutated_lines)
    if not trials and not mutated_lines & baseline.random_day_lines:
        return "never run", ""
    behaves_differently = []
    recovers_differently = []
    for trial in trials:
        try:
            result, trace = _unless_spinning(run_traced, trial, module)
        except* BusyError:
            sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115 (Trio warns of the abandoned run.)
            result = _run_as_a_process(trial, mutant, source)
            trace = None
        if result.status == "failed":
            return "failed", trial.name
        if result.status != "passed" or not trace:
            return "SURVIVED", trial.name
        original = baseline.traces[trial.name]
        is_cut_short = any("not examined" in text or "volume" in text for text in result.warnings)
        if is_cut_short or trace.differs_from(original):
            behaves_differently.append(trial.name)
        if result.warnings or trace.recovery != original.recovery:
            recovers_differently.append(trial.name)
    if behaves_differently:
        return "SURVIVED", behaves_differently[0]
    if _differs_on_random_days(module):
        return "SURVIVED", "random days"
    if recovers_differently:
        return "recovers", recovers_differently[0]
    return "same", ""


def _differs_on_random_days(module):
    """Return whether a mutant gives other answers on the random days, or crashes or spins."""
    try:
        return _unless_spinning(answers_on_random_days, module) != baseline.random_day_answers
    except (Exception, BusyError):
        return True


def _unless_spinning(work, *arguments):
    """Return `work(*arguments)`. Raise `BusyError` if virtual time stands still for too long."""
    virtual_times = []

    def check_progress(*_):
        virtual_times.append(trio.current_time() if trio.lowlevel.in_trio_run() else None)
        if len(virtual_times) > 1 and virtual_times[-1] == virtual_times[-2]:
            raise BusyError

    signal.signal(signal.SIGVTALRM, check_progress)
    signal.setitimer(signal.ITIMER_VIRTUAL, SPIN_SECONDS, SPIN_SECONDS)
    try:
        return work(*arguments)
    except trio.TrioInternalError:
        raise BusyError from None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        trio._core._run.GLOBAL_RUN_CONTEXT.__dict__.clear()  # An interrupted run leaves it set.


def _run_as_a_process(trial, mutant, source):
    """Certify a mutant on one case in a process of its own and in real time. Return the result."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(source)
        file.flush()
        command = [sys.executable, "-m", "support.mutants", "--be", mutant.file, file.name]
        runner = CaseRunner(
            process_launcher(command, is_adapter=True), timeouts=Timeouts(start=15, reconnect=15)
        )
        runner.searches_feed = False
        result = Result(trial)
        trio.run(runner.run_one, result)
    return result


def serve_as_adapter(file, source_path):
    """Answer certification's prompts with a client whose `file` has the mutated source."""
    module = load_client(file, Path(source_path).read_text())
    trio.run(module.answer_prompts, Endpoints.read(Path(os.environ["HALTCROSS_ENDPOINTS"])))


def main():
    """Judge mutants until enough have changed something, and return the exit status."""
    global baseline
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200, help="of mutants that change something")
    parser.add_argument("--be", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SyntaxWarning)
    logging.getLogger("haltcross").addHandler(logging.NullHandler())
    if options.be:
        return serve_as_adapter(*options.be)
    mutants = every_mutant(options.seed)
    baseline = Baseline(options.seed)
    counts = Counter()
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        verdicts = pool.imap(judge, mutants)
        for mutant in mutants:
            outcome, case_name = verdicts.next(VERDICT_SECONDS_MAX)
            counts[outcome] += 1
            print(f"{outcome:<14}{case_name:<36}{mutant.change()}", flush=True)
            if counts["failed"] + counts["SURVIVED"] == options.count:
                break
    changed = counts["failed"] + counts["SURVIVED"]
    percent = 100 * counts["failed"] / changed
    strict = 100 * counts["failed"] / (changed + counts["recovers"])
    print(
        f"\nSeed {options.seed}: {counts['failed']} of {changed} mutants that change an order or "
        f"an answer fail ({percent:.1f}%; the target is {TARGET_PERCENT}%). "
        f"{counts['recovers']} more pass, and differ only in how they log in again or ask for "
        f"repairs; with those it is {strict:.1f}%. Not counted: "
        f"{counts['same']} that changed nothing, {counts['never run']} on lines that were never "
        f"run, and {counts['does not load']} that do not load."
    )
    return 1 if percent < TARGET_PERCENT else 0


if __name__ == "__main__":
    sys.exit(main())
