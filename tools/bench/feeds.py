"""Benchmarks on the real AAPL sample, against itchfeed."""

import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from itch.parser import MessageParser
from msgspec.structs import astuple

from ...protocol import itch
from ...protocol.soup.packets import split
from .measuring import PACKAGE, Figure, cpu_seconds, in_turn, running, status_bytes
from .orders import HEARTBEAT, log_in

SAMPLE = Path(
    os.environ.get("HALTCROSS_SAMPLES", "../shared/data"),
    "binaryfile",
    "20200130-AAPL-premarket.itch",
)
NO_SAMPLE = "set HALTCROSS_SAMPLES to the folder of real data"


def decoding() -> Iterator[Figure]:
    work = "`itch.decode`'s speed, over itchfeed's"
    if not SAMPLE.exists():
        yield Figure(work, None, NO_SAMPLE, least=1.5)
        return
    messages = split(SAMPLE.read_bytes())[0] * 10
    theirs: Callable[[bytes], Any] = MessageParser().get_message_type
    by_name = {
        ord(code): attrgetter(*kind.__struct_fields__) for code, kind in itch.MESSAGES.items()
    }

    def ours_with_every_field() -> None:
        decode = itch.decode
        for data in messages:
            astuple(decode(data))

    def ours_with_each_by_name() -> None:
        decode = itch.decode
        for data in messages:
            by_name[data[0]](decode(data))

    def theirs_with_none() -> None:
        for data in messages:
            theirs(data)

    baseline = partial(cpu_seconds, theirs_with_none)
    ratio, slow, fast = in_turn(baseline, partial(cpu_seconds, ours_with_every_field), 15)
    named, _, _ = in_turn(baseline, partial(cpu_seconds, ours_with_each_by_name), 15)
    rates = f"{len(messages) / fast:,.0f} against {len(messages) / slow:,.0f} a second"
    yield Figure(work, ratio, f"{rates}; {named:.2f} with each field fetched by name", least=1.5)


@contextmanager
def _repeated(times: int) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "day.itch")).write_bytes(SAMPLE.read_bytes() * times)
        yield path


def _replay(path: Path) -> tuple[float, int]:
    """The server's CPU seconds and its peak memory."""
    with running(PACKAGE, "replay", path, "--speed", "max", "--any-ports", "--quiet") as server:
        began, size = server.cpu_seconds(), 0
        heartbeat_due = time.monotonic() + 1
        with log_in(server, "itch") as line:
            while data := line.recv(1 << 20):
                size += len(data)
                if time.monotonic() > heartbeat_due:
                    line.sendall(HEARTBEAT)
                    heartbeat_due += 1
        if size < path.stat().st_size:
            raise RuntimeError("the replay was cut short")
        return server.cpu_seconds() - began, server.peak_bytes()


def replaying() -> Iterator[Figure]:
    work = "`replay --speed max`, over itchfeed's parsing"
    if not SAMPLE.exists():
        yield Figure(work, None, NO_SAMPLE, least=3)
        return

    def parse(path: Path) -> None:
        with path.open("rb") as file:
            deque(MessageParser().parse_file(file), maxlen=0)

    with _repeated(100) as path:
        ratio, slow, fast = in_turn(
            lambda: cpu_seconds(partial(parse, path)), lambda: _replay(path)[0], 5
        )
    yield Figure(work, ratio, f"{10**6 / fast:,.0f} against {10**6 / slow:,.0f} a second", least=3)


def _decode(path: Path) -> tuple[float, int]:
    command = [sys.executable, "-m", PACKAGE, "decode", str(path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        peak = 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(OSError, IndexError):
                peak = status_bytes("VmHWM", process.pid)
            time.sleep(0.05)
    return ended[2].ru_utime + ended[2].ru_stime, peak


def scale() -> Iterator[Figure]:
    for name, run, copies in (("decode", _decode, 20), ("replay", _replay, 100)):
        if not SAMPLE.exists():
            yield Figure(f"`{name}` of ten times the file", None, NO_SAMPLE, most=12)
            continue
        with _repeated(copies) as small, _repeated(10 * copies) as large:
            (seconds, size), (more_seconds, more_size) = run(small), run(large)
        detail = f"{more_seconds:.1f} s for {copies * 100_000:,} messages"
        yield Figure(
            f"Time to `{name}` ten times the file", more_seconds / seconds, detail, most=12
        )
        yield Figure(
            f"Memory to `{name}` ten times the file",
            more_size / size,
            f"{more_size >> 20} MiB",
            most=1.1,
        )
