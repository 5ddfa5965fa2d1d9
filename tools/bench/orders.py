"""Benchmarks of a server in another process, over TCP."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from select import select
from statistics import median
from tempfile import TemporaryDirectory

from ...protocol import ouch50, soup
from ...protocol.compiler import packer
from ...protocol.soup.packets import split
from ..control.client import ControlClient
from .measuring import PACKAGE, ROUNDS, Figure, Running, in_turn, running

ORDERS, IN_FLIGHT, ROUND_TRIPS = 100_000, 100, 3000
BREAKER_SYMBOLS, BREAKER_ORDERS, BREAKER_SECONDS = 5000, 20, 10
BASELINE = f"{__package__}.baseline"
HEARTBEAT = soup.ClientSession.HEARTBEAT
QUERY, QUERY_SECONDS = packer(ouch50.AccountQuery, "U")(), 0.01
enter = packer(ouch50.EnterOrder, "U")


@contextmanager
def exchange(symbols: list[str], *, journal: bool = False) -> Iterator[Running]:
    with TemporaryDirectory() as folder:
        rows = "".join(f'{{ symbol = "{name}", previous_close = 100 }},' for name in symbols)
        (scenario := Path(folder, "day.toml")).write_text(f"symbols = [{rows}]")
        kept = ["--journal", Path(folder, "journal")] * journal
        with running(PACKAGE, "serve", scenario, "--any-ports", "--quiet", *kept) as server:
            yield server


def log_in(server: Running, port: str = "ouch50", username: str = "ALICE") -> socket.socket:
    line = socket.create_connection(server.address(port))
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    line.sendall(soup.encode_packet(soup.LoginRequest(username, "secret", "", 0)))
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


def throughput() -> Iterator[Figure]:
    orders = _alternating(ORDERS)

    def rate(journal: bool | None) -> float:
        opened = running(BASELINE) if journal is None else exchange(["ABC"], journal=journal)
        with opened as server, log_in(server) as line:
            began = server.cpu_seconds()
            send_all(line, orders)
            return ORDERS / (server.cpu_seconds() - began)

    for journal, work, target in ((False, "Orders", 0.25), (True, "Orders with the journal", 0.2)):
        ratio, ours, theirs = in_turn(partial(rate, journal), partial(rate, None))
        detail = f"{ours:,.0f} against {theirs:,.0f} a CPU second"
        yield Figure(f"{work}, over a bare server's", ratio, detail, least=target)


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


def breaker() -> Iterator[Figure]:
    """At speed 1, through the trip, ten seconds of quoting, and the reopening of every stock."""
    symbols = [f"S{n}" for n in range(BREAKER_SYMBOLS)]
    terms = [(name, n) for name in symbols for n in range(BREAKER_ORDERS)]
    orders = [
        enter(k, "BS"[n % 2], 100, name, 990_000 + n * 1000) for k, (name, n) in enumerate(terms, 1)
    ]
    with exchange(symbols) as server:
        control = ControlClient(server.endpoints.address("control"))
        control.send({"command": "speed", "speed": 0})
        control.send({"command": "breaker", "level": 1})
        with log_in(server) as line:
            send_all(line, orders)
        quoting, busy = _watch(server, control, "ALICE")
        control.send({"command": "speed", "speed": 0})
        control.send({"command": "advance", "to": "10:14:56"})
        reopening, _ = _watch(server, control, "BOB")
        if {stock["state"] for stock in control.get()["symbols"].values()} != {"trading"}:
            raise RuntimeError("not every stock reopened")
    yield Figure(
        "A breaker on 5,000 symbols: share of a core", busy, "20 orders each, while quoting", most=1
    )
    for work, stall in (("while quoting", quoting), ("as all 5,000 reopen", reopening)):
        yield Figure(f"Longest wait {work}, seconds", stall, "a heartbeat's worst delay", most=1)


def _watch(server: Running, control: ControlClient, username: str) -> tuple[float, float]:
    """A heartbeat could miss a stall by luck, so a query is always waiting for its answer."""
    with log_in(server, username=username) as line, log_in(server, "itch", username) as feed:
        began, cpu, longest = time.perf_counter(), server.cpu_seconds(), 0.0
        control.send({"command": "speed", "speed": 1})
        while (asked := time.perf_counter()) < began + BREAKER_SECONDS:
            line.sendall(QUERY)
            feed.sendall(HEARTBEAT)
            while line not in select([line, feed], [], [])[0]:
                feed.recv(1 << 20)
            if not line.recv(1 << 16):
                raise RuntimeError("the server hung up")
            longest = max(longest, time.perf_counter() - asked)
            while select([feed], [], [], QUERY_SECONDS)[0] and feed.recv(1 << 20):
                pass
        return longest, (server.cpu_seconds() - cpu) / (asked - began)
