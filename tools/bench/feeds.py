"""Benchmarks on a real AAPL capture, from the folder that `HALTCROSS_SAMPLES` names."""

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
from .measuring import (
    PACKAGE,
    Measurement,
    compare_in_turns,
    cpu_seconds,
    memory_bytes,
    start_server,
)
from .orders import HEARTBEAT, log_in

SAMPLE_NAME = "binaryfile/20200130-AAPL-premarket.itch"
SAMPLE_MESSAGES = 10_000


class NoSampleError(Exception):
    """The real capture is not available. The message says why."""


def _read_sample() -> bytes:
    """Return the real capture's bytes, or raise `NoSampleError`."""
    folder = os.environ.get("HALTCROSS_SAMPLES")
    if not folder:
        raise NoSampleError("HALTCROSS_SAMPLES is not set to the folder of real data")
    path = Path(folder, SAMPLE_NAME)
    if not path.exists():
        raise NoSampleError(f"the folder in HALTCROSS_SAMPLES has no {SAMPLE_NAME}")
    return path.read_bytes()


def decoding() -> Iterator[Measurement]:
    """Compare `itch.decode`, with every field read, against itchfeed with none read."""
    work = "`itch.decode`'s speed, over itchfeed's"
    try:
        sample = _read_sample()
    except NoSampleError as error:
        yield Measurement(work, None, str(error), minimum=1.5)
        return
    messages, _ = split(sample)
    messages *= 10
    itchfeed_decode: Callable[[bytes], Any] = MessageParser().get_message_type
    field_getters = {
        ord(code): attrgetter(*kind.__struct_fields__) for code, kind in itch.MESSAGES.items()
    }

    def ours_with_every_field() -> None:
        decode = itch.decode
        for data in messages:
            astuple(decode(data))

    def ours_with_fields_by_name() -> None:
        decode = itch.decode
        for data in messages:
            field_getters[data[0]](decode(data))

    def itchfeed_with_no_field() -> None:
        for data in messages:
            itchfeed_decode(data)

    baseline = partial(cpu_seconds, itchfeed_with_no_field)
    ratio, their_seconds, our_seconds = compare_in_turns(
        baseline, partial(cpu_seconds, ours_with_every_field), rounds=15
    )
    by_name_ratio, _, _ = compare_in_turns(
        baseline, partial(cpu_seconds, ours_with_fields_by_name), rounds=15
    )
    detail = (
        f"{len(messages) / our_seconds:,.0f} against {len(messages) / their_seconds:,.0f} "
        f"a second; {by_name_ratio:.2f} with each field fetched by name"
    )
    yield Measurement(work, ratio, detail, minimum=1.5)


@contextmanager
def _file_of_copies(sample: bytes, copies: int) -> Iterator[Path]:
    """Yield a temporary file that holds `copies` copies of the sample, end to end."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "day.itch")
        path.write_bytes(sample * copies)
        yield path


def _replay_cost(path: Path) -> tuple[float, int]:
    """Replay a capture at full speed to one reader. Return the server's CPU time and peak bytes."""
    with start_server(
        PACKAGE, "replay", path, "--speed", "max", "--any-ports", "--quiet"
    ) as server:
        began = server.cpu_seconds()
        size = 0
        heartbeat_due = time.monotonic() + 1
        with log_in(server, "itch") as sock:
            while data := sock.recv(1 << 20):
                size += len(data)
                if time.monotonic() > heartbeat_due:
                    sock.sendall(HEARTBEAT)
                    heartbeat_due += 1
        if size < path.stat().st_size:
            raise RuntimeError("the replay was cut short")
        return server.cpu_seconds() - began, server.peak_bytes()


def replaying() -> Iterator[Measurement]:
    """Compare the speed of `replay --speed max` with that of itchfeed parsing the same file."""
    work = "`replay --speed max`, over itchfeed's parsing"
    try:
        sample = _read_sample()
    except NoSampleError as error:
        yield Measurement(work, None, str(error), minimum=3)
        return

    def parse(path: Path) -> None:
        with path.open("rb") as file:
            deque(MessageParser().parse_file(file), maxlen=0)  # Runs the iterator to its end

    with _file_of_copies(sample, 100) as path:
        ratio, their_seconds, our_seconds = compare_in_turns(
            lambda: cpu_seconds(partial(parse, path)), lambda: _replay_cost(path)[0], rounds=5
        )
    messages = 100 * SAMPLE_MESSAGES
    rates = f"{messages / our_seconds:,.0f} against {messages / their_seconds:,.0f} a second"
    yield Measurement(work, ratio, rates, minimum=3)


def _decode_cost(path: Path) -> tuple[float, int]:
    """Run `haltcross decode` on a capture. Return its CPU time and its peak memory in bytes."""
    command = [sys.executable, "-m", PACKAGE, "decode", str(path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        peak = 0
        while True:
            ended_pid, _, usage = os.wait4(process.pid, os.WNOHANG)
            if ended_pid:
                return usage.ru_utime + usage.ru_stime, peak
            with suppress(OSError, IndexError):  # It has just ended.
                peak = memory_bytes("VmHWM", process.pid)
            time.sleep(0.05)


def scale() -> Iterator[Measurement]:
    """Measure how the time and memory of `decode` and `replay` grow with ten times the file."""
    for name, cost_of, copies in (("decode", _decode_cost, 20), ("replay", _replay_cost, 100)):
        time_row = partial(Measurement, f"Time to `{name}` ten times the file", maximum=12)
        memory_row = partial(Measurement, f"Memory to `{name}` ten times the file", maximum=1.1)
        try:
            sample = _read_sample()
        except NoSampleError as error:
            yield time_row(None, str(error))
            yield memory_row(None, str(error))
            continue
        with _file_of_copies(sample, copies) as path:
            small_seconds, small_bytes = cost_of(path)
        with _file_of_copies(sample, 10 * copies) as path:
            large_seconds, large_bytes = cost_of(path)
        detail = f"{large_seconds:.1f} s for {10 * copies * SAMPLE_MESSAGES:,} messages"
        yield time_row(large_seconds / small_seconds, detail)
        yield memory_row(large_bytes / small_bytes, f"{large_bytes >> 20} MiB")
