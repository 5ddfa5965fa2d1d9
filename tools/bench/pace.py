"""Benchmarks of a replay's pace: how late a burst arrives, and how fast MoldUDP64 can go."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ...engine.times import SECOND, at
from ...gateway.network.server import LOOPBACK
from ...protocol import itch, mold
from ...protocol.captures.records import length_prefixed
from ...protocol.mold.packets import DATAGRAM_BYTES_MAX
from ..control.client import ControlClient
from .day.making import day_messages
from .measuring import PACKAGE, Measurement, ServerProcess, start_server
from .orders import log_in

ROUNDS = 5
BURST_SECONDS = 2
SOUP_HEADER_BYTES = 3
SILENCE_SECONDS = 10  # Only against a hang
RECEIVE_BUFFER_BYTES = 1 << 25  # The system may grant less.

# Starts a replay, and yields how many messages have come so far each time that some come
Reader = Callable[[Path], Iterator[int]]


@contextmanager
def _paused_replay(path: Path, *options: object) -> Iterator[ServerProcess]:
    with start_server(
        PACKAGE, "replay", path, "--speed", 0, "--any-ports", "--quiet", *options
    ) as server:
        yield server


def _set_speed(server: ServerProcess, speed: object) -> None:
    ControlClient(server.endpoints.address("control")).send({"command": "speed", "speed": speed})


@contextmanager
def _paused_mold_replay(path: Path) -> Iterator[tuple[ServerProcess, socket.socket]]:
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((LOOPBACK, 0))
        sock.settimeout(SILENCE_SECONDS)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        with _paused_replay(path, "--mold", f"{LOOPBACK}:{sock.getsockname()[1]}") as server:
            yield server, sock


def _mold_headers(sock: socket.socket) -> Iterator[mold.Header]:
    """Yield the header of each packet that has messages, until End of Session."""
    while True:
        header = mold.decode_header(sock.recv(DATAGRAM_BYTES_MAX))
        if header.message_count == mold.END_OF_SESSION:
            return
        if header.message_count:
            yield header


def _read_mold(path: Path) -> Iterator[int]:
    with _paused_mold_replay(path) as (server, sock):
        _set_speed(server, 1)
        received = 0
        for header in _mold_headers(sock):
            received += header.message_count
            yield received


def _read_soup(path: Path) -> Iterator[int]:
    """Count the messages by their bytes, since all are of one size. A heartbeat adds too few."""
    packet_bytes = SOUP_HEADER_BYTES + len(_burst_message(0))
    with _paused_replay(path) as server, log_in(server, "itch", sequence=1) as sock:
        _set_speed(server, 1)
        size = 0
        while data := sock.recv(1 << 20):
            size += len(data)
            yield size // packet_bytes


def _burst_message(time: int) -> bytes:
    return itch.encode(itch.OrderDelete(1, 0, at(9, 30) + time, time))


def _late_milliseconds(read: Reader, path: Path, rate: int) -> float:
    """Return how much later than the most punctual read 99% of the reads of a burst were."""
    offsets = []
    received = 0
    for received in read(path):
        offsets.append(time.monotonic() - received / rate)
    if received != rate * BURST_SECONDS:
        raise RuntimeError(f"only {received:,} messages of the burst came")
    offsets.sort()
    return 1000 * (offsets[len(offsets) * 99 // 100] - offsets[0])


def _mold_cpu_seconds(path: Path) -> float:
    """Return the CPU time that a replay takes to send a file over MoldUDP64 at full speed."""
    with _paused_mold_replay(path) as (server, sock):
        began = server.cpu_seconds()
        _set_speed(server, "max")
        for _ in _mold_headers(sock):
            pass
        return server.cpu_seconds() - began


def pace() -> Iterator[Measurement]:
    """Measure the lateness of a burst on each transport, and MoldUDP64's top speed."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "burst.itch")
        for rate in 500_000, 1_000_000:
            times = range(0, BURST_SECONDS * SECOND, SECOND // rate)
            path.write_bytes(length_prefixed(list(map(_burst_message, times))))
            for transport, read in ("MoldUDP64", _read_mold), ("SoupBinTCP", _read_soup):
                runs = [_late_milliseconds(read, path, rate) for _ in range(ROUNDS)]
                work = f"Milliseconds late at p99, {rate:,} a second over {transport}"
                detail = f"{min(runs):.1f} to {max(runs):.1f} ms in {ROUNDS} runs"
                yield Measurement(work, median(runs), detail, maximum=10)

        messages = list(day_messages(2_000_000))
        path.write_bytes(length_prefixed(messages))
        runs = [len(messages) / _mold_cpu_seconds(path) / 10**6 for _ in range(ROUNDS)]
        work = "Millions of messages a CPU second over MoldUDP64, at `--speed max`"
        detail = f"{min(runs):.1f} to {max(runs):.1f} in {ROUNDS} runs"
        yield Measurement(work, median(runs), detail, minimum=2)
