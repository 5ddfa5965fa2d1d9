"""How long the exchange keeps others waiting, while it works through a long instant."""

import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection

from ...protocol import mold
from ..control.client import ControlClient
from .measuring import Figure, Running
from .orders import enter, exchange, log_in, send_all

SYMBOLS, ORDERS_EACH, WATCHED_SECONDS = 5000, 20, 8
LARGE_BOOK = 1_000_000
WAIT_SECONDS_MAX = 0.1
PROBE_SECONDS = 0.005


def _longest_wait(probe: Callable[[], object], work: Callable[[], object]) -> float:
    """A heartbeat could miss a stall by luck, so a probe is nearly always waiting."""
    longest = 0.0
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        while not working.done():
            asked = time.perf_counter()
            probe()
            longest = max(longest, time.perf_counter() - asked)
            time.sleep(PROBE_SECONDS)
        working.result()
    return longest


def _ask_for_a_repair(server: Running, session: str) -> None:
    """Its answer leaves as promptly as a heartbeat would."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.settimeout(10)
        sock.sendto(mold.encode_packet(mold.Header(session, 1, 1)), server.address("rerequest"))
        sock.recv(2000)


def _fetch_status(server: Running, path: str = "/api/status") -> None:
    """Without parsing it, which is the client's time."""
    with closing(HTTPConnection(*server.address("control"), timeout=10)) as http:
        http.request("GET", path)
        http.getresponse().read()


def _load(server: Running, orders: list[bytes]) -> None:
    with log_in(server) as line:
        send_all(line, orders)


def breaker() -> Iterator[Figure]:
    """At speed 1, through the first NOIIs after every book has changed, and the reopening."""
    symbols = [f"S{n}" for n in range(SYMBOLS)]
    terms = enumerate(((name, n) for name in symbols for n in range(ORDERS_EACH)), 1)
    orders = [enter(k, "BS"[n % 2], 100, name, 990_000 + n * 1000) for k, (name, n) in terms]
    for name, path in (
        ("A heartbeat", ""),
        ("The control port", "/api/symbols/S1"),
        ("`/api/status`", "/api/status"),
    ):
        with exchange(symbols) as server:
            control = ControlClient(server.endpoints.address("control"))
            control.send({"command": "speed", "speed": 0})
            control.send({"command": "breaker", "level": 1})
            _load(server, orders)
            repair = partial(_ask_for_a_repair, server, control.get()["session"])
            probe = partial(_fetch_status, server, path) if path else repair
            waits = []
            for move in ({"by": 0}, {"to": "10:14:58"}):
                control.send({"command": "advance", **move})
                control.send({"command": "speed", "speed": 1})
                waits.append(_longest_wait(probe, partial(time.sleep, WATCHED_SECONDS)))
                control.send({"command": "speed", "speed": 0})
            if {stock["state"] for stock in control.get()["symbols"].values()} != {"trading"}:
                raise RuntimeError("not every stock reopened")
        work, detail = f"{name}'s longest wait as 5,000 symbols reopen", "seconds of wall time"
        yield Figure(work, max(waits), detail, most=WAIT_SECONDS_MAX)


def collector() -> Iterator[Figure]:
    orders = [enter(n + 1, "B", 100, "ABC", 900_000 + n % 2000 * 100) for n in range(LARGE_BOOK)]
    with exchange(["ABC"]) as server:
        wait = _longest_wait(partial(_fetch_status, server), partial(_load, server, orders))
    work = "`/api/status`'s longest wait as a book grows to 1,000,000 orders"
    yield Figure(work, wait, "seconds of wall time", most=WAIT_SECONDS_MAX)
