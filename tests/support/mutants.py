"""`make mutants`: does certification fail the mutants that change what the client sends or answers?

A mutant sits the cases that run its line, with one whole day at most, in this process and in
virtual time. If it passes them, its packets and answers are compared with the original's, there and
on random days that no case made. One that spins sits that case again as a real process, and
unless it fails there it counts as a survivor.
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
from haltcross.tools.certify.dialogue import Patience
from haltcross.tools.certify.drivers import drive_program
from haltcross.tools.certify.sitting import Result, Sitting
from haltcross.tools.certify.suite.cases import choose, load_trials
from support.mutant_traces import lines_run, traced, wild_answers
from support.mutating import every_mutant, load_client

TARGET_PERCENT = 95
VERDICT_SECONDS_MAX, SPIN_SECONDS = 600, 4
MEMORY_BYTES_MAX = 4 << 30
CHANGED = "failed", "SURVIVED"


class Original:
    """What the true client does in each case, and which of its lines it runs."""

    def __init__(self, seed):
        skipped = "whole-day.itch", "whole-day.glimpse", "trading-day.ouch42"
        self.trials, module = choose(load_trials([], seed), [], [], list(skipped)), load_client()
        self.traces, self.lines = {}, {}
        for trial in self.trials:
            (result, trace), lines = lines_run(partial(traced, trial, module))
            assert result.status == "passed", f"the true client fails {trial.name}: {result.came}"
            self.traces[trial.name], self.lines[trial.name] = trace, lines
        self.trials.sort(key=lambda trial: len(trial.steps))
        self.wild, self.wild_lines = lines_run(partial(wild_answers, module))
        _, self.loading_lines = lines_run(load_client)


class BusyError(BaseException):
    """Virtual time cannot pass while a task spins."""


def judge(mutant):
    """Runs in a process of its own, forked from the one that holds `original`."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES_MAX,) * 2)
    source, place = mutant.source(), {(mutant.file, line) for line in mutant.lines}
    try:
        module = load_client(mutant.file, source)
    except Exception:
        return "does not load", ""
    is_everywhere = place & original.loading_lines
    trials = [t for t in original.trials if is_everywhere or place & original.lines[t.name]]
    days = [trial for trial in trials if "days" in trial.tags]
    trials = [trial for trial in trials if "days" not in trial.tags] + days[:1]
    if not trials and not place & original.wild_lines:
        return "never run", ""
    differs = recovers = ""
    for trial in trials:
        try:
            result, trace = _unless_spinning(traced, trial, module)
        except* BusyError:
            sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115 (Trio mourns the abandoned run.)
            result, trace = _as_a_process(trial, mutant, source), None
        if result.status != "passed" or not trace:
            return "failed" if result.status == "failed" else "SURVIVED", trial.name
        true = original.traces[trial.name]
        is_cut_short = any("not examined" in text or "volume" in text for text in result.warnings)
        if is_cut_short or trace.differs_from(true):
            differs = differs or trial.name
        if result.warnings or trace.recovery != true.recovery:
            recovers = recovers or trial.name
    try:
        differs = differs or "random days" * (
            _unless_spinning(wild_answers, module) != original.wild
        )
    except (Exception, BusyError):
        differs = "random days"
    if differs:
        return "SURVIVED", differs
    return ("recovers", recovers) if recovers else ("same", "")


def _unless_spinning(work, *arguments):
    """Raises `BusyError` if virtual time stands still for seconds of CPU time."""
    seen = []

    def look(*_):
        seen.append(trio.current_time() if trio.lowlevel.in_trio_run() else None)
        if seen[-1:] == seen[-2:-1]:
            raise BusyError

    signal.signal(signal.SIGVTALRM, look)
    signal.setitimer(signal.ITIMER_VIRTUAL, SPIN_SECONDS, SPIN_SECONDS)
    try:
        return work(*arguments)
    except trio.TrioInternalError:
        raise BusyError from None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        trio._core._run.GLOBAL_RUN_CONTEXT.__dict__.clear()  # An interrupted run leaves it set.


def _as_a_process(trial, mutant, source):
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(source)
        file.flush()
        command = [sys.executable, "-m", "support.mutants", "--be", mutant.file, file.name]
        sitting = Sitting(partial(drive_program, command), patience=Patience(15, 5, 5, 15))
        sitting.searches = False
        trio.run(sitting.try_case, result := Result(trial))
    return result


def be_a_client(file, source_path):
    module = load_client(file, Path(source_path).read_text())
    trio.run(module.answer_prompts, Endpoints.read(Path(os.environ["HALTCROSS_ENDPOINTS"])))


def main():
    global original
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=200, help="of mutants that change something")
    parser.add_argument("--be", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SyntaxWarning)
    logging.getLogger("haltcross").addHandler(logging.NullHandler())
    if options.be:
        return be_a_client(*options.be)
    mutants, original, counts = (
        every_mutant(options.seed),
        Original(options.seed),
        Counter(),
    )
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        verdicts = pool.imap(judge, mutants)
        for mutant in mutants:
            outcome, where = verdicts.next(VERDICT_SECONDS_MAX)
            counts[outcome] += 1
            print(f"{outcome:<14}{where:<36}{mutant.change()}", flush=True)
            if sum(counts[each] for each in CHANGED) == options.count:
                break
    changed = sum(counts[each] for each in CHANGED)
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
    return int(percent < TARGET_PERCENT)


if __name__ == "__main__":
    sys.exit(main())
