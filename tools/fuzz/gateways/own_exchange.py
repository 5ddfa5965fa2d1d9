"""Fuzzing our own exchange: behind real sockets, fresh for each script, and checked inside."""

import json
import socket
import traceback
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from functools import cache
from http import HTTPStatus
from itertools import count, pairwise
from typing import Any

import trio
import trio.testing

from ....engine.errors import CommandError
from ....gateway.config.commands import read_command
from ....gateway.config.scenario import Scenario
from ....gateway.endpoints import Endpoints, Login
from ....gateway.network.conduct import ConductMonitor
from ....gateway.network.listener import TcpPorts
from ....gateway.network.mold import MoldFeed
from ....gateway.network.recent_messages import RecentMessages
from ....gateway.network.server import LOOPBACK, Server
from ....gateway.nursery import open_plain_nursery
from ....gateway.operator.control.app import serve_control
from ....gateway.operator.control.guard import AccessGuard
from ....gateway.scenario_loader import read_scenario
from ....gateway.sequencing.bugs import place_of, root_of
from ....gateway.sequencing.exchange import Exchange
from ....gateway.system import cpu_alarm
from ....protocol import ouch50
from ....protocol.message import Message
from ....protocol.protocols import OUCH50
from ....protocol.soup.packets import split
from ..cases.acts import Act, Verdict
from ..cases.control import TOKEN, http_request
from ..cases.ports import CONTROL, PORTS
from ..raw_connection import TrafficLog
from . import cost
from .control_client import first_status, send_request
from .gateway_client import GatewayClient, connect_to_gateway
from .invariants import broken_invariant
from .target import GatewayTarget

FUZZER_LOGIN = Login("FUZZ", "secret")
# The bystander is a second account, with one order in a stock that no case touches.
BYSTANDER_LOGIN = Login("OTHER", "secret")
BYSTANDER_ORDER = ouch50.encode(
    ouch50.EnterOrder(
        user_ref_num=1, side="B", quantity=100, symbol="QUIET", price=10_000, time_in_force="5"
    )
)
TIMED_RUNS_MAX = 3
LEAK_CHECK_REPEATS = 3


class SpinningError(BaseException):
    """The exchange is in an endless loop. Not an `Exception`, which the exchange would catch."""


def _raise_spinning_error(*_: object) -> None:
    """Handle the CPU alarm. The exchange shares our thread, so only a signal can stop its loop."""
    raise SpinningError


@cache
def _scenario(start_time: str, has_launch: bool) -> Scenario:
    """Return the market that a script runs on, with its clock standing still."""
    symbols = [{"symbol": "ABC", "previous_close": 100, "luld_tier": 2}, {"symbol": "QUIET"}]
    if has_launch:
        symbols.append({"symbol": "NEWCO", "launch": "ipo", "launch_price": 100})
    accounts = [
        {"username": login.username, "password": login.password}
        for login in (FUZZER_LOGIN, BYSTANDER_LOGIN)
    ]
    table = {"start": start_time, "speed": 0, "session": "FUZZ"}
    return read_scenario(table | {"symbols": symbols, "accounts": accounts})


def _start_settings(acts: list[Act]) -> dict[str, Any]:
    """Return the script's `start` command, which sets the exchange up, or else an empty table."""
    for act in acts:
        if act.kind == "command":
            table: dict[str, Any] = json.loads(act.data)
            if table["command"] == "start":
                return table
    return {}


def _count_packets(data: bytes) -> int:
    packets, _ = split(data)
    return len(packets)


def _is_normal_for_bystander(reply: Message) -> bool:
    """Return whether the reply is Accepted, a System Event, or the order's expiry at day's end."""
    return reply.type in "AS" or getattr(reply, "reason", "") == "T"


def _crash_verdict(error: Exception) -> Verdict:
    """Return the verdict on an exception that came out of the exchange."""
    signature = place_of(error)  # Such as "KeyError at book.py:12"
    place = signature.removeprefix(f"{type(error).__name__} ")
    return Verdict("crash", f"it raised {place}: {error!r}", signature)


class OwnExchangeTarget(GatewayTarget):
    """Runs each script on a new exchange in this process, and checks its state and its costs."""

    starts_fresh = True

    def __init__(self, sockets: dict[str, socket.socket], timeout: float) -> None:
        """`sockets` are the listening ones, by port name. Each new exchange serves on them."""
        super().__init__(timeout)
        self.ports = list(sockets)
        self._sockets = sockets
        self._exchange: Exchange  # The latest
        self._connection_numbers = count()
        self._longest_hold_seconds = 0.0
        self._leak_checks = 0
        self._was_last_act_refused = False

    def cost_summary(self) -> str:
        """Return the summary's line about the costs that were measured."""
        return (
            f"Cost: the longest hold was {self._longest_hold_seconds * 1000:.0f} ms of CPU; "
            f"{self._leak_checks:,} large refused inputs were weighed"
        )

    async def play(self, acts: list[Act]) -> Verdict | None:
        """Play the script on a new exchange, and judge its replies, invariants, time and memory.

        Measuring may play the script several times. An exception in the exchange is a crash.
        """
        await self.reset()
        self.history = acts
        self.scripts_played += 1
        try:
            if verdict := await self._play_timed(acts):
                return verdict
            # One of Python's own tables may happen to grow during one check, but not during two.
            if await self._check_for_leak(acts):
                return await self._check_for_leak(acts)
            return None
        except BaseException as raised:
            error = root_of(raised)
            if isinstance(error, SpinningError):
                return Verdict("hang", "the exchange spins")
            if not isinstance(error, Exception):
                raise
            self.output = "".join(traceback.format_exception(error)).splitlines()
            return _crash_verdict(error)

    async def command(self, table: dict[str, Any]) -> None:
        """Give the exchange an operator's command, and ignore a refusal.

        `start` is skipped, since `_fresh_exchange` has already acted on it.
        """
        if table["command"] != "start":
            with suppress(CommandError):
                await self._exchange.run(read_command(table))

    # Costs

    async def _play_timed(self, acts: list[Act]) -> Verdict | None:
        """Play and check the script, and fail it if it holds the exchange too long on every try.

        A hold is the CPU time that one of the exchange's tasks takes without letting others run.
        A first run also pays for what is compiled on first use, so the shortest hold counts.
        """
        holds = []
        for _ in range(TIMED_RUNS_MAX):
            self.traffic = TrafficLog()
            with cpu_alarm(2 * self.timeout, _raise_spinning_error), cost.timing_holds() as timer:
                if verdict := await self._play_and_check(acts):
                    return verdict
            holds.append(timer.longest_seconds)
            if timer.longest_seconds <= cost.HOLD_SECONDS_MAX:
                break
        seconds = min(holds)
        self._longest_hold_seconds = max(self._longest_hold_seconds, seconds)
        if seconds <= cost.HOLD_SECONDS_MAX:
            return None
        return Verdict("cost", f"one input held the exchange for {seconds * 1000:.0f} ms of CPU")

    async def _check_for_leak(self, acts: list[Act]) -> Verdict | None:
        """If the last act was large and was refused, play it again to look for a memory leak."""
        last_act = acts[-1]
        if len(last_act.data) < cost.LEAKED_BYTES_MAX or not self._was_last_act_refused:
            return None
        self._leak_checks += 1
        growths = await self._measure_memory_growth(acts)
        allowance = 0
        if last_act.port != CONTROL:
            allowance = cost.BUFFERED_BYTES_PER_MESSAGE * _count_packets(last_act.data)
        # A connection that is still closing shows in one measurement. A leak shows in all of them:
        # either as memory that stays in use, or as more memory after each repeat.
        kept_throughout = min(growths) - allowance
        added_by_each_repeat = min(after - before for before, after in pairwise(growths))
        leaked = max(kept_throughout, added_by_each_repeat)
        if leaked <= cost.LEAKED_BYTES_MAX:
            return None
        return Verdict("cost", f"a refused input left {leaked // 1024} KiB behind")

    async def _measure_memory_growth(self, acts: list[Act]) -> list[int]:
        """Repeat the script's last act, and return the memory's total growth after each repeat."""
        script_traffic = self.traffic
        self.traffic = TrafficLog()
        growths = []
        async with self._fresh_exchange(acts):
            await self._send(acts[:-1])
            with cost.tracing_memory() as growth:
                for _ in range(LEAK_CHECK_REPEATS):
                    await self._send([cost.made_unique(acts[-1])])
                    self.traffic = TrafficLog()  # Our own copy of the input must not count.
                    await trio.testing.wait_all_tasks_blocked()
                    growths.append(growth())
        self.traffic = script_traffic
        return growths

    # One run of a script

    @asynccontextmanager
    async def _fresh_exchange(self, acts: list[Act]) -> AsyncIterator[None]:
        """Serve a new exchange for the script, as `self._exchange`.

        Afterwards, raise the first internal error that the exchange caught and survived, if any.
        """
        is_control_case = acts[0].port == CONTROL
        settings = _start_settings(acts)
        exchange = Exchange(_scenario(settings.get("at", "10:00:00"), has_launch=is_control_case))
        self._exchange = exchange
        conduct = ConductMonitor(exchange)
        recent_messages = RecentMessages()
        order_sockets = {port: self._sockets[port] for port in PORTS["gateway"]}
        ports = TcpPorts(exchange, order_sockets, [conduct, recent_messages])
        ports.may_accept.set()
        async with open_plain_nursery() as nursery:
            nursery.start_soon(ports.serve)
            if is_control_case:
                endpoints = Endpoints(LOOPBACK, ports={}, accounts=[], symbols=[])
                mold_feed = MoldFeed(exchange, [])
                server = Server(exchange, endpoints, ports, mold_feed, conduct, recent_messages)
                guard = AccessGuard(LOOPBACK, TOKEN if settings.get("token") else None)
                nursery.start_soon(serve_control, server, guard, self._sockets[CONTROL], [])
            yield
            nursery.cancel_scope.cancel()
        if exchange.bugs.first:
            raise exchange.bugs.first

    async def _play_and_check(self, acts: list[Act]) -> Verdict | None:
        """Play the script once on a new exchange, and then check the exchange's invariants."""
        async with self._fresh_exchange(acts):
            if acts[0].port == CONTROL:  # An operator may rightly harm a bystander.
                verdict = await self._send(acts)
            else:
                verdict = await self._send_beside_bystander(acts)
        if verdict:
            return verdict
        if problem := broken_invariant(self._exchange.sequencer):
            return Verdict("invariant", problem)
        return None

    async def _send_beside_bystander(self, acts: list[Act]) -> Verdict | None:
        """Send the acts while another account is logged in, and check that it is unharmed."""
        async with self._connect(OUCH50.name) as bystander:
            await bystander.log_in(BYSTANDER_LOGIN)
            order = Act(bystander.port, "message", BYSTANDER_ORDER)
            await bystander.raw.play([order], packet_type=b"U")
            await bystander.probe()
            if verdict := await self._send(acts):
                return verdict
            return await self._check_bystander(bystander)

    async def _check_bystander(self, bystander: GatewayClient) -> Verdict | None:
        """Check that the bystander is still answered, and was sent nothing out of the ordinary."""
        is_answered = False
        with trio.move_on_after(self.timeout):
            is_answered = await bystander.probe()
        unexpected = [reply for reply in bystander.replies if not _is_normal_for_bystander(reply)]
        if is_answered and not unexpected and not bystander.raw.breach:
            return None
        harm = unexpected or "no answer"
        return Verdict("invariant", f"a bystander's session was harmed: {harm}")

    async def _send(self, acts: list[Act]) -> Verdict | None:
        """Send the acts to their port, judge the replies, and note if the last act was refused."""
        if not acts:
            return None
        if acts[0].port == CONTROL:
            return await self._send_http_requests([act for act in acts if act.kind == "raw"])
        async with self._connect(acts[0].port) as client:
            verdict = await self.converse(client, FUZZER_LOGIN, acts)
        # Each packet in the earlier acts is taken to have had one reply, as a resting order does.
        earlier_replies = sum(_count_packets(act.data) for act in acts[:-1] if act.kind == "raw")
        last_replies = client.replies[earlier_replies:]
        # It was refused if it brought nothing but Rejected and System Event messages.
        self._was_last_act_refused = all(reply.type in "JS" for reply in last_replies)
        return verdict

    async def _send_http_requests(self, acts: list[Act]) -> Verdict | None:
        """Send each request on a connection of its own, and note if the last one was refused.

        Every legal request must be answered, and `GET /api/status` must still work afterwards.
        """
        with trio.move_on_after(self.timeout) as time_limit:
            try:
                statuses = [await self._status_of(act.data) for act in acts]
                final_status = await self._status_of(http_request("GET /api/status"))
            except ValueError as error:
                return Verdict("conduct", str(error))
        if time_limit.cancelled_caught:
            return Verdict("hang", f"it did not answer or hang up in {self.timeout:g} s")
        self.received_types |= {str(status) for status in [*statuses, final_status] if status}
        self._was_last_act_refused = not statuses or statuses[-1] != HTTPStatus.OK
        unanswered = [act for act, status in zip(acts, statuses, strict=True) if not status]
        if final_status != HTTPStatus.OK or any(act.level == "legal" for act in unanswered):
            return Verdict("conduct", "it did not answer a lawful request")
        return None

    async def _status_of(self, request: bytes) -> int | None:
        """Send a request to the control port, and return the HTTP status if it is answered."""
        reply = await send_request(self._sockets[CONTROL].getsockname(), request, self.traffic)
        return first_status(request, reply)

    def _connect(self, port: str) -> AbstractAsyncContextManager[GatewayClient]:
        """Connect to one of the exchange's order ports, with probe tokens that are new to it."""
        token_prefix = f"{next(self._connection_numbers) % 16**6:06X}"
        address = self._sockets[port].getsockname()
        return connect_to_gateway(address, port, self.traffic, token_prefix)
