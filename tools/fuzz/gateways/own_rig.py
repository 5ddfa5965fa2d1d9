"""An exchange of our own behind real sockets, fresh for each script, with its insides checked."""

import json
import signal
import socket
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import trio

from ....engine.errors import CommandError
from ....gateway.config.commands import read_command
from ....gateway.config.scenario import Scenario
from ....gateway.endpoints import Login
from ....gateway.network.conduct import Conduct
from ....gateway.network.listener import SoupPorts
from ....gateway.nursery import open_plain_nursery
from ....gateway.scenario_loader import read_scenario
from ....gateway.sequencing.exchange import Exchange
from ....protocol import ouch50
from ..cases.acts import Act, Verdict
from ..cases.composer import TOKEN_PREFIX
from .caller import Caller, call
from .invariants import broken_invariant
from .rig import GatewayRig

FUZZER, BYSTANDER = Login("FUZZ", "secret"), Login("OTHER", "secret")
BYSTANDERS_ORDER = ouch50.encode(ouch50.EnterOrder(1, "B", 100, "QUIET", 10_000, "5"))


class SpinningError(BaseException):
    pass


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """The exchange shares our thread, so only a signal can break into a loop of its."""

    def bark(*_: object) -> None:
        raise SpinningError

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGVTALRM, bark)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


@cache
def _market(start: str) -> Scenario:
    symbols = [{"symbol": "ABC", "previous_close": 100, "luld_tier": 2}, {"symbol": "QUIET"}]
    accounts = [
        {"username": each.username, "password": each.password} for each in (FUZZER, BYSTANDER)
    ]
    return read_scenario(
        {"start": start, "speed": 0, "session": "FUZZ", "symbols": symbols, "accounts": accounts}
    )


class OwnRig(GatewayRig):
    is_forgetful = True

    def __init__(self, sockets: dict[str, socket.socket], timeout: float) -> None:
        super().__init__(timeout)
        self.ports, self._sockets = list(sockets), sockets
        self._exchange: Exchange

    async def play(self, acts: list[Act]) -> Verdict | None:
        await self.reset()
        self.history, self.played = acts, self.played + 1
        tables = (json.loads(act.data) for act in acts if act.kind == "command")
        start = next((table["at"] for table in tables if table["command"] == "start"), "10:00:00")
        try:
            with _watchdog(2 * self.timeout):
                return await self._play(_market(start), acts)
        except BaseException as error:
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            if isinstance(error, SpinningError):
                return Verdict("hang", "the exchange spins")
            if not isinstance(error, Exception):
                raise
            self.output = "".join(traceback.format_exception(error)).splitlines()
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"at {Path(place.filename).name}:{place.lineno}"
            return Verdict(
                "crash", f"it raised {where}: {error!r}", f"{type(error).__name__} {where}"
            )

    async def _play(self, scenario: Scenario, acts: list[Act]) -> Verdict | None:
        self._exchange = exchange = Exchange(scenario)
        ports, port = SoupPorts(exchange, self._sockets, [Conduct(exchange)]), acts[0].port
        ports.doors_open.set()
        async with open_plain_nursery() as nursery:
            nursery.start_soon(ports.serve)
            async with self._call("ouch50") as bystander, self._call(port) as caller:
                await bystander.log_in(BYSTANDER)
                await bystander.raw.play([Act("ouch50", "message", BYSTANDERS_ORDER)], b"U")
                await bystander.probe()
                verdict = await self.converse(caller, FUZZER, acts) or await self._harm_to(
                    bystander
                )
            nursery.cancel_scope.cancel()
        broken = None if verdict else broken_invariant(exchange.sequencer)
        return Verdict("invariant", broken) if broken else verdict

    def _call(self, port: str) -> Any:
        return call(self._sockets[port].getsockname(), port, self.traffic, TOKEN_PREFIX)

    async def _harm_to(self, bystander: Caller) -> Verdict | None:
        is_answered = False
        with trio.move_on_after(self.timeout):
            is_answered = await bystander.probe()
        news = [
            m for m in bystander.replies if m.type not in "AS" and getattr(m, "reason", "") != "T"
        ]
        if not is_answered or news or bystander.raw.breach:
            return Verdict("invariant", f"a bystander's session was harmed: {news or 'no answer'}")
        return None

    async def command(self, table: dict[str, Any]) -> None:
        if table["command"] != "start":
            with suppress(CommandError):
                await self._exchange.run(read_command(table))
