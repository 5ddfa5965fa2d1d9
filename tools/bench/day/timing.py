"""CPU time for each message, less that of the same command on the directory alone."""

import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ....engine.times import at
from ....protocol.captures.history import TIMESTAMP
from ....protocol.captures.symbols import LOCATE
from ....protocol.soup.packets import split
from ..measuring import PACKAGE, Figure, in_turn, running
from ..orders import RELEASE_0_1, log_in, release_0_1
from .making import CHOSEN_RANK, symbol, write_day

MESSAGES, ROUNDS, REAL_DAY = 3_000_000, 3, 500_000_000
X, ONE = symbol(CHOSEN_RANK), at(13).to_bytes(6)
ITCHFEED = (
    "import sys; from itch.parser import MessageParser; file = open(sys.argv[1], 'rb'); "
    "print(sum(1 for _ in MessageParser().parse_file(file)))"
)

# The least multiple of itchfeed's speed, by the file's form
TARGETS: dict[str, dict[str, float]] = {
    "decode --summary": {"itch": 8, "pcap": 3},
    "decode --symbol X": {"itch": 8, "gz": 3, "pcap": 2.5},
    "decode --type I --csv": {"itch": 5, "pcap": 2.5},
    "audit": {"itch": 1, "pcap": 0.7},
    "replay --symbol X --from 13:00": {"itch": 12, "pcap": 3},
    "serve --capture --symbol X --start 13:00": {"itch": 7, "pcap": 2.5},
}
# The least multiple of release 0.1's speed
GAINS: dict[str, dict[str, float]] = {
    "decode --summary": {"pcapng": 5, "lines": 5},
    "decode --symbol X --json": {"itch": 5, "pcapng": 5, "lines": 5},
    "audit": {"pcapng": 3, "lines": 3},
    "decode --json": {"itch": 1.5, "pcapng": 1.5},
}
FORMS = {
    "itch": "a BinaryFILE",
    "gz": "gzip",
    "pcap": "a pcap",
    "pcapng": "a pcapng",
    "lines": "a pcap of A and B lines",
}


class Day:
    def __init__(self, stem: Path, count: int, rows: dict[str, dict[str, float]]) -> None:
        messages, self.stem = write_day(stem, count, set().union(*rows.values())), stem
        ours = [each for each in messages if int.from_bytes(each[LOCATE]) == CHOSEN_RANK]
        self.total, self.chosen = len(messages), len(ours)
        self.noiis = sum(each[:1] == b"I" for each in messages)
        self.morning = sum(each[TIMESTAMP] < ONE for each in messages)
        self.afternoon = sum(each[TIMESTAMP] >= ONE for each in ours)


def _output(*words: object, source: Path | None = None) -> str:
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=source, capture_output=True, text=True, check=True).stdout


def _is_right(name: str, day: Day, path: Path, source: Path | None) -> bool:
    """Runs the command. With `source`, `decode` and `audit` are imported from that folder."""
    command, *options = name.replace("X", X).split()
    quiet = "--any-ports", "--quiet", "--speed"
    if command == "itchfeed":
        return int(_output("-c", ITCHFEED, path)) == day.total
    if command == "serve":
        with running(PACKAGE, command, options[0], path, *options[1:], *quiet, 0) as server:
            return server.endpoints.symbols == [X]
    if command == "replay":
        with running(PACKAGE, command, path, *options, *quiet, "max") as server:
            with log_in(server, "itch", first=1) as line, line.makefile("rb") as feed:
                packets = split(feed.read())[0]
            return sum(each[:1] == b"S" for each in packets) == day.afternoon
    text = _output("-m", PACKAGE, command, path, *options, source=source)
    lines = {"--symbol": day.chosen, "--csv": day.noiis + bool(day.noiis), "--json": day.total}
    for option in filter(options.__contains__, lines):
        return text.count("\n") == lines[option]
    return f"{day.total:,} messages" in text


def _seconds(name: str, day: Day, form: str, source: Path | None) -> float:
    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began = children()
    if not _is_right(name, day, day.stem.with_suffix(f".{form}"), source):
        raise RuntimeError(f"{name} gave a wrong answer")
    return children() - began


def _rate(
    name: str, day: Day, bare: Day, form: str, source: Path | None = None
) -> Callable[[], float]:
    start_up = median(_seconds(name, bare, form, source) for _ in range(3))
    count = (day.morning if name.startswith("serve") else day.total) - bare.total
    return lambda: count / max(_seconds(name, day, form, source) - start_up, 0.01)


def day_speed() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        make = partial(Path, folder)
        bare, short, day = (Day(make(str(n)), n, TARGETS) for n in (0, MESSAGES // 5, MESSAGES))
        peer = _rate("itchfeed", short, bare, "itch")
        for name, targets in TARGETS.items():
            for form, target in targets.items():
                ratio, ours, _ = in_turn(_rate(name, day, bare, form), peer, ROUNDS)
                detail = f"{ours:,.0f} a CPU second; 500 million in {REAL_DAY / ours / 60:.1f} min"
                yield Figure(
                    f"`{name}` of {FORMS[form]}, over itchfeed", ratio, detail, least=target
                )


def day_against_0_1() -> Iterator[Figure]:
    """The forms that itchfeed's rows leave out. The old release gets a shorter day."""
    with TemporaryDirectory() as folder, release_0_1() as old:
        sizes = (
            0,
            MESSAGES // 12,
            MESSAGES // 3,
        )  # Any fewer, and the NOIIs are too sparse to audit.
        bare, short, day = (Day(Path(folder, str(n)), n, GAINS) for n in sizes)
        for name, gains in GAINS.items():
            for form, gain in gains.items():
                work = f"`{name}` of {FORMS[form]}, over release 0.1"
                if not old:
                    yield Figure(work, None, f"it needs commit {RELEASE_0_1} from git", least=gain)
                    continue
                now = _rate(name, short if name == "decode --json" else day, bare, form)
                ratio, ours, theirs = in_turn(now, _rate(name, short, bare, form, old), ROUNDS)
                detail = f"{ours:,.0f} against {theirs:,.0f} a CPU second"
                yield Figure(work, ratio, detail, least=gain)
