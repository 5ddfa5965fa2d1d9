"""Running a server from a terminal: its ports, its greeting and its end."""

import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import trio
from msgspec.structs import asdict

from ..engine.errors import InvalidError
from ..engine.times import clock
from ..gateway.endpoints import Endpoints
from ..gateway.exchange import Exchange
from ..gateway.nursery import open_plain_nursery
from ..gateway.reading import read, show
from ..gateway.scenario.model import Ports
from ..gateway.server import LOOPBACK, Server

PORT_TITLES = {
    "ouch50": "OUCH 5.0 order entry",
    "ouch42": "OUCH 4.2 order entry",
    "itch": "ITCH 5.0 over SoupBinTCP",
    "glimpse": "GLIMPSE snapshots",
    "rerequest": "MoldUDP64 re-requests",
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


async def unless_interrupted(work: Callable[[], Awaitable[object]]) -> bool:
    """Ctrl-C cancels the work, and the caller goes on. True if the work was finished."""
    with until_interrupted() as interrupted:
        async with open_plain_nursery() as nursery:

            async def watch() -> None:
                await interrupted()
                nursery.cancel_scope.cancel()

            nursery.start_soon(watch)
            await work()
            nursery.cancel_scope.cancel()
            return True
    return False


@contextmanager
def announced(endpoints: Endpoints, ready_file: Path | None) -> Iterator[None]:
    if ready_file:
        endpoints.write(ready_file)
    try:
        yield
    finally:  # Or a script that waits for the next run would read these dead ports.
        if ready_file:
            with suppress(OSError):
                ready_file.unlink()


def banner(server: Server[Exchange]) -> str:
    exchange, endpoints = server.venue, server.endpoints
    speed = exchange.clock.speed
    pace = f"at speed {speed:g}" if speed else "and stands still until `advance`"
    lines = [
        f"haltcross is open. Market time is {clock(exchange.market.now)[:8]} Eastern, {pace}.",
        "",
    ]
    lines += [*addresses(endpoints), f"  Symbols   {_some(endpoints.symbols)}"]
    lines += [f"  Session   {exchange.session}", ""]
    lines += [f"The console is at http://{endpoints.address('control')}/", ""]
    ctl = "haltcross ctl"
    if (endpoints.host, endpoints.ports["control"]) != (LOOPBACK, Ports().control):
        ctl += f" --address {endpoints.address('control')}"
    trading = [symbol for symbol, stock in exchange.market.stocks.items() if not stock.halt]
    tries = [f"halt {trading[0]}", f"quote {trading[0]}"] if trading else []
    tries += ["advance --by 300", "status", "--help"]
    lines += ["Try, in another terminal:", *(f"  {ctl} {words}" for words in tries), ""]
    return "\n".join([*lines, "Ctrl-C ends every session and stops."])


def addresses(endpoints: Endpoints) -> list[str]:
    lines = []
    for name in filter(endpoints.ports.__contains__, PORT_TITLES):
        has_backup = f"{name}_backup" in endpoints.ports
        backup = f"   backup {endpoints.address(f'{name}_backup')}" if has_backup else ""
        lines.append(f"  {PORT_TITLES[name]:<26}{endpoints.address(name)}{backup}")
    if endpoints.mold:
        lines.append(f"  {'MoldUDP64 is sent to':<26}{', '.join(endpoints.mold)}")
    logins = [f"{login.username} / {login.password}" for login in endpoints.accounts]
    return [*lines, "", f"  Logins    {_some(logins)}"]


def _some(names: list[str]) -> str:
    more = len(names) - NAMES_SHOWN_MAX
    return (", ".join(names[:NAMES_SHOWN_MAX]) or "none") + f" and {more:,} more" * (more > 0)
