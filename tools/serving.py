"""Running a server from a terminal: its ports, its greeting and its end."""

import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import trio
from msgspec.structs import asdict

from ..engine.errors import InvalidError
from ..engine.times import clock
from ..gateway.reading import read, show
from ..gateway.scenario.model import Ports
from ..gateway.server import LOOPBACK, Server

PORT_TITLES = {
    "ouch50": "OUCH 5.0 order entry",
    "itch": "ITCH 5.0 over SoupBinTCP",
    "control": "Control API (HTTP)",
}
NAMES_SHOWN_MAX = 12


def choose_ports(ports: Ports, choices: list[str], any_ports: bool) -> Ports:
    """Apply `--any-ports` and then each `--port NAME=NUMBER`."""
    table = {name: 0 if any_ports else number for name, number in asdict(ports).items()}
    for choice in choices:
        name, equals, number = choice.partition("=")
        if not equals:
            raise InvalidError(f"--port {show(choice)}: expected NAME=NUMBER, as in ouch50=16000")
        table[name] = number
    return read(Ports, table, "--port")


@contextmanager
def until_interrupted() -> Iterator[Callable[[], Awaitable[object]]]:
    """Gives a function that waits for Ctrl-C or SIGTERM, even one that came before the call."""
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        yield signals.__anext__


def banner(server: Server) -> str:
    exchange, endpoints = server.exchange, server.endpoints
    speed = exchange.clock.speed
    pace = f"at speed {speed:g}" if speed else "and stands still until `advance`"
    lines = [f"haltcross is open. Market time is {clock(exchange.market.now)} Eastern, {pace}.", ""]
    lines += [f"  {PORT_TITLES[name]:<26}{endpoints.address(name)}" for name in endpoints.ports]
    logins = [f"{login.username} / {login.password}" for login in endpoints.accounts]
    lines += ["", f"  Logins    {_some(logins)}", f"  Symbols   {_some(endpoints.symbols)}"]
    lines += [f"  Session   {exchange.session}", ""]
    ctl = "haltcross ctl"
    if (endpoints.host, endpoints.ports["control"]) != (LOOPBACK, Ports().control):
        ctl += f" --address {endpoints.address('control')}"
    trading = [symbol for symbol, stock in exchange.market.stocks.items() if not stock.halt]
    tries = [f"halt {trading[0]}", f"quote {trading[0]}"] if trading else []
    tries += ["advance --by 300", "status", "--help"]
    lines += ["Try, in another terminal:", *(f"  {ctl} {words}" for words in tries), ""]
    return "\n".join([*lines, "Ctrl-C ends every session and stops."])


def _some(names: list[str]) -> str:
    more = len(names) - NAMES_SHOWN_MAX
    return (", ".join(names[:NAMES_SHOWN_MAX]) or "none") + f" and {more:,} more" * (more > 0)
