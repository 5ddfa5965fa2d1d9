"""Benchmarks of how long a request waits while the exchange is busy with a large job."""

import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection

from ...protocol import mold
from ..control.client import ControlClient
from .measuring import Measurement, ServerProcess
from .orders import log_in, pack_enter, send_orders, start_exchange

SYMBOLS = 5000
ORDERS_PER_SYMBOL = 20
WATCHED_SECONDS = 8
LARGE_BOOK = 1_000_000
WAIT_SECONDS_MAX = 0.1
PROBE_SECONDS = 0.005


def _longest_wait(probe: Callable[[], object], work: Callable[[], object]) -> float:
    """Call `probe` again and again while `work` runs, and return its longest call in seconds.

    A real heartbeat could miss a stall by luck, so one probe or another is nearly always waiting.
    """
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


def _rerequest_a_message(server: ServerProcess, session: str) -> None:
    """Send a MoldUDP64 re-request and wait for the answer, which is as prompt as a heartbeat."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.settimeout(10)
        sock.sendto(mold.encode_packet(mold.Header(session, 1, 1)), server.address("rerequest"))
        sock.recv(2000)


def _http_get(server: ServerProcess, path: str = "/api/status") -> None:
    """Fetch a path from the control port, but do not parse the reply: that is client time."""
    with closing(HTTPConnection(*server.address("control"), timeout=10)) as http:
        http.request("GET", path)
        http.getresponse().read()


def _log_in_and_send(server: ServerProcess, orders: list[bytes]) -> None:
    with log_in(server) as sock:
        send_orders(sock, orders)


def breaker() -> Iterator[Measurement]:
    """Measure the longest wait for three kinds of request as a circuit breaker ends."""
    symbols = [f"S{n}" for n in range(SYMBOLS)]
    orders: list[bytes] = []
    for symbol in symbols:
        for n in range(ORDERS_PER_SYMBOL):
            side = "S" if n % 2 else "B"
            orders.append(pack_enter(len(orders) + 1, side, 100, symbol, 990_000 + n * 1000))
    for name, path in (
        ("A heartbeat", None),  # A re-request stands in for it.
        ("The control port", "/api/symbols/S1"),
        ("`/api/status`", "/api/status"),
    ):
        with start_exchange(symbols) as server:
            wait = _longest_wait_in_a_breaker(server, orders, path)
        work = f"{name}'s longest wait as 5,000 symbols reopen"
        yield Measurement(work, wait, "seconds of wall time", maximum=WAIT_SECONDS_MAX)


def _longest_wait_in_a_breaker(
    server: ServerProcess, orders: list[bytes], path: str | None
) -> float:
    """Trip a breaker, enter the orders, and return the longest wait for a GET of `path`.

    With no path, the request is a MoldUDP64 re-request. Two stretches are watched, at speed 1:
    the first NOIIs after every book has changed, and the reopening.
    """
    control = ControlClient(server.endpoints.address("control"))
    control.send({"command": "speed", "speed": 0})
    control.send({"command": "breaker", "level": 1})
    _log_in_and_send(server, orders)
    session = control.get()["session"]
    if path:
        probe = partial(_http_get, server, path)
    else:
        probe = partial(_rerequest_a_message, server, session)
    waits = []
    for advance in ({"by": 0}, {"to": "10:14:58"}):
        control.send({"command": "advance", **advance})
        control.send({"command": "speed", "speed": 1})
        waits.append(_longest_wait(probe, partial(time.sleep, WATCHED_SECONDS)))
        control.send({"command": "speed", "speed": 0})
    if {stock["state"] for stock in control.get()["symbols"].values()} != {"trading"}:
        raise RuntimeError("not every stock reopened")
    return max(waits)


def collector() -> Iterator[Measurement]:
    """Measure the longest wait for the status as a book grows and the garbage collector runs."""
    orders = [
        pack_enter(n + 1, "B", 100, "ABC", 900_000 + n % 2000 * 100) for n in range(LARGE_BOOK)
    ]
    with start_exchange(["ABC"]) as server:
        wait = _longest_wait(partial(_http_get, server), partial(_log_in_and_send, server, orders))
    work = "`/api/status`'s longest wait as a book grows to 1,000,000 orders"
    yield Measurement(work, wait, "seconds of wall time", maximum=WAIT_SECONDS_MAX)
