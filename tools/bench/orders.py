"""Benchmarks of a server in another process, over TCP."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ...protocol import ouch50, soup
from ...protocol.compiler import packer
from ...protocol.soup.packets import split
from .measuring import PACKAGE, ROUNDS, Measurement, ServerProcess, compare_in_turns, start_server

ORDERS = 100_000
IN_FLIGHT = 100
ROUND_TRIPS = 3000
CHECKOUT = Path(__file__).parents[2]
RELEASE_0_1 = "5cefbd4"
NO_RELEASE_0_1 = f"git cannot give release 0.1, which is commit {RELEASE_0_1}"
BASELINE = f"{__package__}.baseline"
HEARTBEAT = soup.ClientSession.HEARTBEAT
LOGIN_ACCEPTED_BYTES = 33
pack_enter = packer(ouch50.EnterOrder, "U")


@contextmanager
def start_exchange(
    symbols: list[str], *, journal: bool = False, source: Path | None = None
) -> Iterator[ServerProcess]:
    """Run `haltcross serve` with these symbols, each with a previous close of $100."""
    with TemporaryDirectory() as folder:
        rows = "".join(f'{{ symbol = "{name}", previous_close = 100 }},' for name in symbols)
        scenario = Path(folder, "day.toml")
        scenario.write_text(f"symbols = [{rows}]")
        options = ["--any-ports", "--quiet"]
        if journal:
            options += ["--journal", str(Path(folder, "journal"))]
        with start_server(PACKAGE, "serve", scenario, *options, source=source) as server:
            yield server


def log_in(
    server: ServerProcess, port: str = "ouch50", username: str = "ALICE", sequence: int = 0
) -> socket.socket:
    """Connect to a SoupBinTCP port, log in from `sequence`, and return the socket.

    A `sequence` of 0 asks for no replay of earlier messages.
    """
    sock = socket.create_connection(server.address(port))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    sock.sendall(soup.encode_packet(soup.LoginRequest(username, "secret", "", sequence)))
    sock.recv(LOGIN_ACCEPTED_BYTES, socket.MSG_WAITALL)
    return sock


def send_orders(sock: socket.socket, orders: list[bytes]) -> None:
    """Send the orders with at most `IN_FLIGHT` unanswered, and return once all are accepted."""
    sent = accepted = 0
    unread = b""
    while accepted < len(orders):
        window = orders[sent : accepted + IN_FLIGHT]
        if window:
            sock.sendall(b"".join(window))
            sent += len(window)
        data = sock.recv(1 << 20)
        if not data:
            raise RuntimeError("the server hung up")
        bodies, unread = split(unread + data)
        accepted += sum(1 for body in bodies if body[1:2] == b"A")


def _alternating_orders(count: int) -> list[bytes]:
    """Return packets of buys and sells by turns at one price, so that every second one trades."""
    return [
        pack_enter(n, "B" if n % 2 else "S", 100, "ABC", 1_000_000, cl_ord_id=f"C{n}")
        for n in range(1, count + 1)
    ]


@contextmanager
def unpacked_release_0_1() -> Iterator[Path | None]:
    """Yield a temporary folder from which release 0.1 can be imported, or None if git lacks it."""
    with TemporaryDirectory() as folder:
        command = ["git", "archive", f"--prefix={PACKAGE}/", RELEASE_0_1]
        try:
            tar = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=tar, check=True)
        except (OSError, subprocess.CalledProcessError):
            yield None
        else:
            yield Path(folder)


def throughput() -> Iterator[Measurement]:
    """Compare our orders per CPU second with release 0.1's, without and with the journal."""
    orders = _alternating_orders(ORDERS)

    def orders_per_cpu_second(journal: bool, source: Path | None) -> float:
        with (
            start_exchange(["ABC"], journal=journal, source=source) as server,
            log_in(server) as sock,
        ):
            began = server.cpu_seconds()
            send_orders(sock, orders)
            return ORDERS / (server.cpu_seconds() - began)

    with unpacked_release_0_1() as old_source:
        for journal, name in ((False, "Orders"), (True, "Orders with the journal")):
            work = f"{name}, over release 0.1's"
            if not old_source:
                yield Measurement(work, None, NO_RELEASE_0_1, minimum=0.9)
                continue
            ratio, ours, theirs = compare_in_turns(
                partial(orders_per_cpu_second, journal, source=None),
                partial(orders_per_cpu_second, journal, source=old_source),
                rounds=15,
            )
            yield Measurement(
                work, ratio, f"{ours:,.0f} against {theirs:,.0f} a CPU second", minimum=0.9
            )


def round_trip() -> Iterator[Measurement]:
    """Compare the wall time from an order to its Accepted with that of the baseline server."""
    orders = _alternating_orders(ROUND_TRIPS)

    def median_microseconds(start: Callable[[], AbstractContextManager[ServerProcess]]) -> float:
        times = []
        with start() as server, log_in(server) as sock:
            for order in orders:
                began = time.perf_counter()
                sock.sendall(order)
                sock.recv(1 << 16)
                times.append(time.perf_counter() - began)
        return median(times) * 1e6

    ratio, ours, theirs = compare_in_turns(
        lambda: median_microseconds(partial(start_exchange, ["ABC"])),
        lambda: median_microseconds(partial(start_server, BASELINE)),
    )
    detail = f"{ours:.0f} against {theirs:.0f} µs of wall time"
    yield Measurement("Round trip, over a bare server's", ratio, detail, maximum=3)


def start_up() -> Iterator[Measurement]:
    """Measure how long `haltcross serve` takes to write its ready file."""
    times = []
    for _ in range(ROUNDS):
        with start_server(PACKAGE, "serve", "--any-ports", "--quiet") as server:
            times.append(server.start_up_seconds)
    yield Measurement(
        "Seconds to the ready file", median(times), "wall time, default scenario", maximum=1
    )


def ctl_status() -> Iterator[Measurement]:
    """Measure the wall time of `haltcross ctl status`, and of a Python that does nothing."""

    def milliseconds(*words: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)
        return 1000 * (time.perf_counter() - began)

    with start_server(PACKAGE, "serve", "--any-ports", "--quiet") as server:
        words = "-m", PACKAGE, "ctl", "--address", server.endpoints.address("control"), "status"
        _, ours, bare = compare_in_turns(
            lambda: milliseconds(*words), lambda: milliseconds("-c", "pass"), rounds=21
        )
    detail = f"{bare:.0f} ms for Python alone"
    yield Measurement("Milliseconds for `haltcross ctl status`", ours, detail, maximum=130)
