"""Benchmarks of a server in another process, over TCP."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ...protocol import ouch50, soup
from ...protocol.compiler import packer
from ...protocol.soup.packets import split
from .measuring import PACKAGE, ROUNDS, Figure, Running, in_turn, running

ORDERS, IN_FLIGHT, ROUND_TRIPS = 100_000, 100, 3000
RELEASE_0_1, CHECKOUT = "5cefbd4", Path(__file__).parents[2]
BASELINE = f"{__package__}.baseline"
HEARTBEAT = soup.ClientSession.HEARTBEAT
enter = packer(ouch50.EnterOrder, "U")


@contextmanager
def exchange(
    symbols: list[str], *, journal: bool = False, source: Path | None = None
) -> Iterator[Running]:
    with TemporaryDirectory() as folder:
        rows = "".join(f'{{ symbol = "{name}", previous_close = 100 }},' for name in symbols)
        (scenario := Path(folder, "day.toml")).write_text(f"symbols = [{rows}]")
        kept = ["--journal", Path(folder, "journal")] * journal
        with running(
            PACKAGE, "serve", scenario, "--any-ports", "--quiet", *kept, source=source
        ) as server:
            yield server


def log_in(
    server: Running, port: str = "ouch50", username: str = "ALICE", first: int = 0
) -> socket.socket:
    line = socket.create_connection(server.address(port))
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    line.sendall(soup.encode_packet(soup.LoginRequest(username, "secret", "", first)))
    line.recv(33, socket.MSG_WAITALL)
    return line


def send_all(line: socket.socket, orders: list[bytes]) -> None:
    """Each Accepted lets one more order go."""
    sent, accepted, unread = 0, 0, b""
    while accepted < len(orders):
        if window := orders[sent : accepted + IN_FLIGHT]:
            line.sendall(b"".join(window))
            sent += len(window)
        if not (data := line.recv(1 << 20)):
            raise RuntimeError("the server hung up")
        bodies, unread = split(unread + data)
        accepted += sum(body[1:2] == b"A" for body in bodies)


def _alternating(count: int) -> list[bytes]:
    return [
        enter(n, "SB"[n % 2], 100, "ABC", 1_000_000, cl_ord_id=f"C{n}") for n in range(1, count + 1)
    ]


@contextmanager
def release_0_1() -> Iterator[Path | None]:
    """A folder from which it can be imported, if this is a clone with its history."""
    with TemporaryDirectory() as folder:
        command = ["git", "archive", f"--prefix={PACKAGE}/", RELEASE_0_1]
        try:
            tar = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=tar, check=True)
        except (OSError, subprocess.CalledProcessError):
            yield None
        else:
            yield Path(folder)


def throughput() -> Iterator[Figure]:
    orders = _alternating(ORDERS)

    def rate(journal: bool, source: Path | None) -> float:
        with exchange(["ABC"], journal=journal, source=source) as server, log_in(server) as line:
            began = server.cpu_seconds()
            send_all(line, orders)
            return ORDERS / (server.cpu_seconds() - began)

    with release_0_1() as old:
        for journal, name in ((False, "Orders"), (True, "Orders with the journal")):
            work = f"{name}, over release 0.1's"
            if not old:
                yield Figure(work, None, f"it needs commit {RELEASE_0_1} from git", least=0.9)
                continue
            ratio, ours, theirs = in_turn(
                partial(rate, journal, None), partial(rate, journal, old), 15
            )
            yield Figure(work, ratio, f"{ours:,.0f} against {theirs:,.0f} a CPU second", least=0.9)


def round_trip() -> Iterator[Figure]:
    orders = _alternating(ROUND_TRIPS)

    def microseconds(is_ours: bool) -> float:
        times = []
        with exchange(["ABC"]) if is_ours else running(BASELINE) as server, log_in(server) as line:
            for order in orders:
                began = time.perf_counter()
                line.sendall(order)
                line.recv(1 << 16)
                times.append(time.perf_counter() - began)
        return median(times) * 1e6

    ratio, ours, theirs = in_turn(partial(microseconds, True), partial(microseconds, False))
    detail = f"{ours:.0f} against {theirs:.0f} µs of wall time"
    yield Figure("Round trip, over a bare server's", ratio, detail, most=3)


def start_up() -> Iterator[Figure]:
    times = []
    for _ in range(ROUNDS):
        with running(PACKAGE, "serve", "--any-ports", "--quiet") as server:
            times.append(server.start_up)
    yield Figure("Seconds to the ready file", median(times), "wall time, default scenario", most=1)
