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
from ..orders import log_in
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
FORMS = {"itch": "a BinaryFILE", "gz": "gzip", "pcap": "a pcap"}


class Day:
    def __init__(self, stem: Path, count: int) -> None:
        messages, self.stem = write_day(stem, count), stem
        ours = [each for each in messages if int.from_bytes(each[LOCATE]) == CHOSEN_RANK]
        self.total, self.chosen = len(messages), len(ours)
        self.noiis = sum(each[:1] == b"I" for each in messages)
        self.morning = sum(each[TIMESTAMP] < ONE for each in messages)
        self.afternoon = sum(each[TIMESTAMP] >= ONE for each in ours)


def _output(*words: object) -> str:
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _is_right(name: str, day: Day, path: Path) -> bool:
    """Runs the command."""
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
    text = _output("-m", PACKAGE, command, path, *options)
    if "--symbol" in options or "--csv" in options:
        return text.count("\n") == (
            day.noiis + bool(day.noiis) if "--csv" in options else day.chosen
        )
    return f"{day.total:,} messages" in text


def _seconds(name: str, day: Day, form: str) -> float:
    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began = children()
    if not _is_right(name, day, day.stem.with_suffix(f".{form}")):
        raise RuntimeError(f"{name} gave a wrong answer")
    return children() - began


def _rate(name: str, day: Day, bare: Day, form: str) -> Callable[[], float]:
    start_up = median(_seconds(name, bare, form) for _ in range(3))
    count = (day.morning if name.startswith("serve") else day.total) - bare.total
    return lambda: count / max(_seconds(name, day, form) - start_up, 0.01)


def day_speed() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        make = partial(Path, folder)
        bare, short, day = (Day(make(str(n)), n) for n in (0, MESSAGES // 5, MESSAGES))
        peer = _rate("itchfeed", short, bare, "itch")
        for name, targets in TARGETS.items():
            for form, target in targets.items():
                ratio, ours, _ = in_turn(_rate(name, day, bare, form), peer, ROUNDS)
                detail = f"{ours:,.0f} a CPU second; 500 million in {REAL_DAY / ours / 60:.1f} min"
                yield Figure(
                    f"`{name}` of {FORMS[form]}, over itchfeed", ratio, detail, least=target
                )
