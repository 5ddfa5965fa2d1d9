"""An exchange of our own behind real sockets, fresh for each script, with its insides checked."""

import json
import socket
import traceback
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache
from itertools import accumulate, count
from math import inf
from typing import Any

import trio
import trio.testing

from ....engine.errors import CommandError
from ....gateway.config.commands import read_command
from ....gateway.config.scenario import Scenario
from ....gateway.endpoints import Endpoints, Login
from ....gateway.network.conduct import Conduct
from ....gateway.network.listener import SoupPorts
from ....gateway.network.mold import MoldFeed
from ....gateway.network.server import LOOPBACK, Server
from ....gateway.network.tail import Tail
from ....gateway.nursery import open_plain_nursery
from ....gateway.operator.control.app import serve_control
from ....gateway.operator.control.guard import Guard
from ....gateway.scenario_loader import read_scenario
from ....gateway.sequencing.bugs import place_of, root_of
from ....gateway.sequencing.exchange import Exchange
from ....gateway.system import cpu_alarm
from ....protocol import ouch50
from ....protocol.soup.packets import split
from ..cases.acts import CONTROL, PORTS, Act, Verdict
from ..cases.control import TOKEN, request
from ..raw_connection import TrafficLog
from .control_client import exchange_bytes, first_status
from .cost import BUFFERED_BYTES, HOLD_SECONDS_MAX, LEFT_BYTES_MAX, timing, varied, weighing
from .gateway_client import GatewayClient, connect_to_gateway
from .invariants import broken_invariant
from .target import GatewayTarget

FUZZER, BYSTANDER = Login("FUZZ", "secret"), Login("OTHER", "secret")
BYSTANDERS_ORDER = ouch50.encode(ouch50.EnterOrder(1, "B", 100, "QUIET", 10_000, "5"))
TIMINGS_MAX = 3


class SpinningError(BaseException):
    pass


def _bark(*_: object) -> None:
    """The exchange shares our thread, so only a signal can break into a loop of its."""
    raise SpinningError


@cache
def _market(start: str, has_launch: bool) -> Scenario:
    symbols = [{"symbol": "ABC", "previous_close": 100, "luld_tier": 2}, {"symbol": "QUIET"}]
    symbols += [{"symbol": "NEWCO", "launch": "ipo", "launch_price": 100}] * has_launch
    accounts = [
        {"username": each.username, "password": each.password} for each in (FUZZER, BYSTANDER)
    ]
    return read_scenario(
        {"start": start, "speed": 0, "session": "FUZZ", "symbols": symbols, "accounts": accounts}
    )


class OwnExchangeTarget(GatewayTarget):
    starts_fresh = True

    def __init__(self, sockets: dict[str, socket.socket], timeout: float) -> None:
        super().__init__(timeout)
        self.ports, self._sockets = list(sockets), sockets
        self._exchange: Exchange
        self._calls = count()
        self._longest_hold, self._weighed = 0.0, 0
        self._is_refused = False  # The last act that was played

    def costs(self) -> str:
        return (
            f"Cost: the longest hold was {self._longest_hold * 1000:.0f} ms of CPU; "
            f"{self._weighed:,} large refused inputs were weighed"
        )

    async def play(self, acts: list[Act]) -> Verdict | None:
        await self.reset()
        self.history, self.scripts_played = acts, self.scripts_played + 1
        try:
            # A first run also pays for what is compiled on first use, so the least of three counts.
            holds = [inf]
            while min(holds) > HOLD_SECONDS_MAX and len(holds) <= TIMINGS_MAX:
                self.traffic = TrafficLog()
                with cpu_alarm(2 * self.timeout, _bark), timing() as watch:
                    if verdict := await self._play(acts):
                        return verdict
                holds.append(watch.longest)
            # One of Python's own tables may happen to grow in a weighing, but not in two.
            return self._judge_hold(min(holds)) or (
                await self._weigh(acts) and await self._weigh(acts)
            )
        except BaseException as error:
            if isinstance(error := root_of(error), SpinningError):
                return Verdict("hang", "the exchange spins")
            if not isinstance(error, Exception):
                raise
            self.output = "".join(traceback.format_exception(error)).splitlines()
            place = place_of(error)
            return Verdict("crash", f"it raised {place.partition(' ')[2]}: {error!r}", place)

    def _judge_hold(self, seconds: float) -> Verdict | None:
        self._longest_hold = max(self._longest_hold, seconds)
        if seconds <= HOLD_SECONDS_MAX:
            return None
        return Verdict("cost", f"one input held the exchange for {seconds * 1000:.0f} ms of CPU")

    async def _weigh(self, acts: list[Act]) -> Verdict | None:
        """A large last act that was refused is played again, three times over."""
        last = acts[-1]
        if len(last.data) < LEFT_BYTES_MAX or not self._is_refused:
            return None
        self._weighed += 1
        traffic, self.traffic, gains = self.traffic, TrafficLog(), []
        async with self._serving(acts):
            await self._converse(acts[:-1])
            with weighing() as gain:
                for _ in range(3):
                    await self._converse([varied(last)])
                    self.traffic = TrafficLog()
                    await trio.testing.wait_all_tasks_blocked()
                    gains.append(gain())
        self.traffic = traffic
        messages = len(split(last.data)[0]) * (last.port != CONTROL)
        # A connection that is still closing shows in one weighing. A leak shows in all.
        left = max(min(accumulate(gains)) - BUFFERED_BYTES * messages, min(gains[1:]))
        text = f"a refused input left {left // 1024} KiB behind"
        return Verdict("cost", text) if left > LEFT_BYTES_MAX else None

    @asynccontextmanager
    async def _serving(self, acts: list[Act]) -> AsyncIterator[None]:
        tables = (json.loads(act.data) for act in acts if act.kind == "command")
        start: dict[str, Any] = next((table for table in tables if table["command"] == "start"), {})
        self._exchange = exchange = Exchange(
            _market(start.get("at", "10:00:00"), acts[0].port == CONTROL)
        )
        sockets, guard = self._sockets, Guard(LOOPBACK, TOKEN if start.get("token") else None)
        conduct, tail = Conduct(exchange), Tail()
        ports = SoupPorts(exchange, {x: sockets[x] for x in PORTS["gateway"]}, [conduct, tail])
        ports.doors_open.set()
        async with open_plain_nursery() as nursery:
            nursery.start_soon(ports.serve)
            if acts[0].port == CONTROL:
                endpoints = Endpoints(LOOPBACK, {}, [], [])
                server = Server(exchange, endpoints, ports, MoldFeed(exchange, []), conduct, tail)
                nursery.start_soon(serve_control, server, guard, sockets[CONTROL], [])
            yield
            nursery.cancel_scope.cancel()
        if exchange.bugs.first:
            raise exchange.bugs.first

    async def _play(self, acts: list[Act]) -> Verdict | None:
        async with self._serving(acts):
            if acts[0].port == CONTROL:  # An operator may rightly harm a bystander.
                verdict = await self._converse(acts)
            else:
                async with self._call("ouch50") as bystander:
                    await bystander.log_in(BYSTANDER)
                    await bystander.raw.play([Act("ouch50", "message", BYSTANDERS_ORDER)], b"U")
                    await bystander.probe()
                    verdict = await self._converse(acts) or await self._harm_to(bystander)
        broken = None if verdict else broken_invariant(self._exchange.sequencer)
        return Verdict("invariant", broken) if broken else verdict

    async def _converse(self, acts: list[Act]) -> Verdict | None:
        if not acts:
            return None
        if acts[0].port == CONTROL:
            return await self._make_requests([act for act in acts if act.kind == "raw"])
        async with self._call(acts[0].port) as caller:
            verdict = await self.converse(caller, FUZZER, acts)
        earlier = sum(len(split(act.data)[0]) for act in acts[:-1] if act.kind == "raw")
        self._is_refused = all(reply.type in "JS" for reply in caller.replies[earlier:])
        return verdict

    async def _make_requests(self, acts: list[Act]) -> Verdict | None:
        """Each on a connection of its own. Then the status must still be given."""
        address, statuses = self._sockets[CONTROL].getsockname(), []
        with trio.move_on_after(self.timeout) as patience:
            for data in (*(act.data for act in acts), request("GET /api/status")):
                try:
                    statuses.append(
                        first_status(data, await exchange_bytes(address, data, self.traffic))
                    )
                except ValueError as error:
                    return Verdict("conduct", str(error))
        if patience.cancelled_caught:
            return Verdict("hang", f"it did not answer or hang up in {self.timeout:g} s")
        self.received_types |= {str(status) for status in statuses if status}
        self._is_refused = statuses[-2:-1] != [200]
        is_ignored = any(
            not x and act.level == "legal" for x, act in zip(statuses, acts, strict=False)
        )
        if statuses[-1] != 200 or is_ignored:
            return Verdict("conduct", "it did not answer a lawful request")
        return None

    def _call(self, port: str) -> Any:
        prefix = f"{next(self._calls) % 16**6:06X}"  # So that no probe is taken for a resend
        return connect_to_gateway(self._sockets[port].getsockname(), port, self.traffic, prefix)

    async def _harm_to(self, bystander: GatewayClient) -> Verdict | None:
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
