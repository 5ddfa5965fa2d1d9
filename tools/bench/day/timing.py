"""Times each capture command on a made-up day, in messages per CPU second.

The time of the same command on a day with only the stock directory is taken off as start-up.
"""

import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ....engine.times import at
from ....protocol.captures.records import TIMESTAMP
from ....protocol.captures.symbols import LOCATE
from ....protocol.soup.packets import split
from ..measuring import PACKAGE, Measurement, compare_in_turns, start_server
from ..orders import NO_RELEASE_0_1, log_in, unpacked_release_0_1
from .making import CHOSEN_LOCATE, symbol, write_day
from .peers import ITCH_BOOK, ITCHCPP, ITCHFEED, Peer

MESSAGES = 6_000_000
REAL_DAY_MESSAGES = 500_000_000
ROUNDS = 5
CHOSEN_SYMBOL = symbol(CHOSEN_LOCATE)  # It stands for X in the command lines below.
ONE_PM = at(13).to_bytes(6)
LAUNCHER = f"{__package__}.launcher"

# The least multiple of itchfeed's speed, by the file's form
TARGETS: dict[str, dict[str, float]] = {
    "decode --summary": {"itch": 100, "gz": 20, "pcap": 22, "lines": 10},
    "decode --symbol X": {"itch": 24, "gz": 12, "pcap": 15},
    "decode --type I --csv": {"itch": 15, "pcap": 11},
    "audit": {"itch": 7, "gz": 5, "pcap": 5},
    "replay --symbol X --from 13:00": {"itch": 55, "gz": 15, "pcap": 18},
    "serve --capture --symbol X --start 13:00": {"itch": 30, "pcap": 12},
}
# The commands that are to be at least as fast as a peer, on a BinaryFILE
RIVALS = {"audit": ITCH_BOOK, "decode --symbol X": ITCHCPP}
# The least multiple of release 0.1's speed
TARGETS_AGAINST_0_1: dict[str, dict[str, float]] = {
    "decode --summary": {"pcapng": 5, "lines": 5},
    "decode --symbol X --json": {"itch": 5, "pcapng": 5, "lines": 5},
    "audit": {"pcapng": 3, "lines": 3},
    "decode --json": {"itch": 1.5, "pcapng": 1.5},
}
FORM_TITLES = {
    "itch": "a BinaryFILE",
    "gz": "gzip",
    "pcap": "a pcap",
    "pcapng": "a pcapng",
    "lines": "a pcap of A and B lines",
}


class GeneratedDay:
    """A made-up day's capture files, and the counts by which a command's answer is checked."""

    def __init__(self, folder: str, count: int, targets: dict[str, dict[str, float]]) -> None:
        """Write about `count` messages, in each form of file that `targets` names."""
        self.stem = Path(folder, str(count))
        forms = {form for by_form in targets.values() for form in by_form}
        messages = write_day(self.stem, count, forms)
        chosen = [data for data in messages if int.from_bytes(data[LOCATE]) == CHOSEN_LOCATE]
        self.load_time_file = self.stem.with_suffix(".load")  # Where a timed process notes it
        self.total = len(messages)
        self.noiis = sum(1 for data in messages if data[:1] == b"I")
        self.before_one_pm = sum(1 for data in messages if data[TIMESTAMP] < ONE_PM)
        self.of_chosen_symbol = len(chosen)
        self.of_chosen_symbol_from_one_pm = sum(1 for data in chosen if data[TIMESTAMP] >= ONE_PM)


def _python_output(*words: object, source: Path | None = None) -> str:
    """Run Python with these arguments, in `source` if given, and return its standard output."""
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=source, capture_output=True, text=True, check=True).stdout


def _run_peer_and_check(peer: Peer, day: GeneratedDay, path: Path) -> bool:
    """Run a peer on one of the day's files, and return whether its answer is right."""
    count = int(_python_output("-c", peer.script, day.load_time_file, path, CHOSEN_SYMBOL))
    return count == (day.total if peer.counts_messages else 1)


def _run_and_check(command_line: str, day: GeneratedDay, path: Path, source: Path | None) -> bool:
    """Run a command on one of the day's files, and return whether its answer is right.

    With `source`, `decode` and `audit` are imported from that folder.
    """
    command, *options = command_line.replace("X", CHOSEN_SYMBOL).split()
    quiet = "--any-ports", "--quiet"
    launch = LAUNCHER, day.load_time_file
    if command == "serve":
        capture_flag, *others = options
        words = command, capture_flag, path, *others, *quiet, "--speed", 0
        with start_server(*launch, *words) as server:
            return server.endpoints.symbols == [CHOSEN_SYMBOL]
    if command == "replay":
        with start_server(*launch, command, path, *options, *quiet, "--speed", "max") as server:
            with log_in(server, "itch", sequence=1) as sock, sock.makefile("rb") as feed:
                packets, _ = split(feed.read())
            sequenced = [packet for packet in packets if packet[:1] == b"S"]
            return len(sequenced) == day.of_chosen_symbol_from_one_pm
    if source:  # An earlier release has no launcher.
        text = _python_output("-m", PACKAGE, command, path, *options, source=source)
    else:
        text = _python_output("-m", *launch, command, path, *options)
    lines = text.count("\n")
    if "--symbol" in options:
        return lines == day.of_chosen_symbol
    if "--csv" in options:
        header_lines = 1 if day.noiis else 0
        return lines == header_lines + day.noiis
    if "--json" in options:
        return lines == day.total
    return f"{day.total:,} messages" in text


def _child_cpu_seconds() -> float:
    """Return the CPU time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _work_seconds(work: str | Peer, day: GeneratedDay, form: str, source: Path | None) -> float:
    """Run a command line or a peer on the day's file of that form, and check its answer.

    Return its CPU time, less what it has noted as spent on loading its modules.
    """
    path = day.stem.with_suffix(f".{form}")
    day.load_time_file.write_text("0")
    began = _child_cpu_seconds()
    if isinstance(work, Peer):
        is_right = _run_peer_and_check(work, day, path)
    else:
        is_right = _run_and_check(work, day, path, source)
    if not is_right:
        raise RuntimeError(f"{work} gave a wrong answer")
    return _child_cpu_seconds() - began - float(day.load_time_file.read_text())


def _rate_meter(
    work: str | Peer,
    day: GeneratedDay,
    empty_day: GeneratedDay,
    form: str,
    source: Path | None = None,
) -> Callable[[], float]:
    """Return a function that does the work on `day` and gives its messages per CPU second.

    This first times the work on `empty_day`. The median is taken off as start-up.
    """
    start_up = median(_work_seconds(work, empty_day, form, source) for _ in range(ROUNDS))
    # `serve` is timed only until it is ready, when it has read as far as its --start.
    is_serve = isinstance(work, str) and work.startswith("serve")
    count = (day.before_one_pm if is_serve else day.total) - empty_day.total
    return lambda: count / max(_work_seconds(work, day, form, source) - start_up, 0.01)


def day_speed() -> Iterator[Measurement]:
    """Compare each capture command's speed with itchfeed's plain parse, and two with a peer's."""
    with TemporaryDirectory() as folder:
        empty_day = GeneratedDay(folder, 0, TARGETS)
        short_day = GeneratedDay(folder, MESSAGES // 20, TARGETS)
        day = GeneratedDay(folder, MESSAGES, TARGETS)
        itchfeed_rate = _rate_meter(ITCHFEED, short_day, empty_day, "itch")
        for command_line, targets in TARGETS.items():
            for form, target in targets.items():
                ratio, ours, _ = compare_in_turns(
                    _rate_meter(command_line, day, empty_day, form), itchfeed_rate, ROUNDS
                )
                work = f"`{command_line}` of {FORM_TITLES[form]}, over itchfeed"
                minutes = REAL_DAY_MESSAGES / ours / 60
                detail = f"{ours:,.0f} a CPU second; 500 million in {minutes:.1f} min"
                yield Measurement(work, ratio, detail, minimum=target)
        for command_line, peer in RIVALS.items():
            yield _against_peer(command_line, peer, day, empty_day)


def _against_peer(
    command_line: str, peer: Peer, day: GeneratedDay, empty_day: GeneratedDay
) -> Measurement:
    work = f"`{command_line}` of a BinaryFILE, over {peer.title}"
    if not peer.is_installed:
        return Measurement(work, None, "only `make bench` installs the peers", minimum=1)
    our_rate = _rate_meter(command_line, day, empty_day, "itch")
    their_rate = _rate_meter(peer, day, empty_day, "itch")
    ratio, ours, theirs = compare_in_turns(our_rate, their_rate, ROUNDS)
    return Measurement(work, ratio, f"{ours:,.0f} against {theirs:,.0f} a CPU second", minimum=1)


def day_against_0_1() -> Iterator[Measurement]:
    """Compare the commands and forms that `day_speed` leaves out with release 0.1's speed.

    The old release gets a shorter day.
    """
    with TemporaryDirectory() as folder, unpacked_release_0_1() as old_source:
        empty_day = GeneratedDay(folder, 0, TARGETS_AGAINST_0_1)
        # With any fewer messages, the NOIIs would be too sparse to audit.
        short_day = GeneratedDay(folder, MESSAGES // 24, TARGETS_AGAINST_0_1)
        day = GeneratedDay(folder, MESSAGES // 6, TARGETS_AGAINST_0_1)
        for command_line, targets in TARGETS_AGAINST_0_1.items():
            for form, target in targets.items():
                work = f"`{command_line}` of {FORM_TITLES[form]}, over release 0.1"
                if not old_source:
                    yield Measurement(work, None, NO_RELEASE_0_1, minimum=target)
                    continue
                our_day = short_day if command_line == "decode --json" else day
                our_rate = _rate_meter(command_line, our_day, empty_day, form)
                their_rate = _rate_meter(command_line, short_day, empty_day, form, old_source)
                ratio, ours, theirs = compare_in_turns(our_rate, their_rate, ROUNDS)
                detail = f"{ours:,.0f} against {theirs:,.0f} a CPU second"
                yield Measurement(work, ratio, detail, minimum=target)
