"""Gets the client onto each port in turn, by a new start if need be, and plays cases to it.

A port has a "live market" if the raw exchange opens the day on it and, on a feed, sends ticks. Many
clients do nothing until they see those.
"""

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager

import trio

from ....engine.listing import Listing
from ....gateway.config.scenario import Scenario
from ....gateway.endpoints import Endpoints
from ....gateway.network.line import sending_socket
from ....gateway.network.server import LOOPBACK
from ....gateway.nursery import open_plain_nursery
from ...harness.adapter.prompts import connect_prompt
from ...harness.client_harness import open_harness
from ...harness.program.placeholders import named_in
from ...harness.program.process import process_launcher
from ...harness.program.supervisor import ProgramSupervisor
from ...harness.services import GLIMPSE, ITCH, MOLD
from ...harness.timeouts import never
from ..cases.acts import Act, Verdict
from ..cases.ports import PORTS
from ..cases.transport import SESSION
from ..client_under_test import DEFAULT_SYMBOL, DEFAULT_USERNAME, ClientUnderTest
from ..target import Conditions, FuzzTarget, OpeningFailure, PortGoneError
from ..verdicts import verdict_for
from .mold_lines import MoldLines
from .mold_player import MoldPlayer
from .player import GRACE_SECONDS, LATE_CRASH_SECONDS_MAX, PortPlayer
from .raw_exchange import RawExchange
from .soup_player import SoupPlayer


class RawClientTarget(FuzzTarget):
    """The target of `fuzz client`, for the cases that mutate messages and framing."""

    role = "client"

    def __init__(
        self,
        client: ClientUnderTest,
        supervisor: ProgramSupervisor,
        exchange: RawExchange,
        endpoints: Endpoints,
    ) -> None:
        super().__init__(client.timeouts.step)
        self.received_types = exchange.request_types
        self.notes = supervisor.notes
        self._client = client
        self._supervisor = supervisor
        self._exchange = exchange
        self._endpoints = endpoints
        self._late_crash_seconds = min(self.timeout, LATE_CRASH_SECONDS_MAX)
        self._players: dict[str, PortPlayer] = {}
        for port in PORTS["client"]:
            kind = MoldPlayer if port == MOLD else SoupPlayer
            self._players[port] = kind(port, supervisor, exchange, self.timeout)
        # What has been learnt about the client, by port
        self._seconds_to_connect: dict[str, float] = {}  # From its start, on each port that it uses
        self._late_ports: set[str] = set()  # The client first used these after `survey`.
        self._backs_off_on: set[str] = set()  # The client is slower to return after each drop.
        self._trades_on: set[str] = set()  # The client enters orders by itself.
        self._is_surveyed = False
        self._is_crash_ruled_out = True  # The client has shown life since the last case.
        self._prompted_port: str | None = None  # The one to which an adapter was told to connect
        exchange.on_service_used = self._note_port_used

    def _note_port_used(self, port: str) -> None:
        """Record the client's first use of a port. Unless ports were chosen, it will be fuzzed."""
        if port in self._seconds_to_connect or not self._supervisor.program:
            return
        self._seconds_to_connect[port] = trio.current_time() - self._supervisor.started_at
        if not self._client.ports and not self._client.is_adapter:
            self.ports.append(port)
            if self._is_surveyed:
                self._late_ports.add(port)

    # Before the first case

    async def survey(self, market: tuple[str, ...] | None) -> None:
        """Find which ports the client uses, and how much of a live market it survives.

        `market` names the ports that have a live market. None stands for all of them.
        """
        client = self._client
        if client.ports:
            self.ports += client.ports
        elif client.is_adapter:
            self.ports += PORTS["client"]
        self.conditions = Conditions(PORTS["client"] if market is None else market)
        is_known_already = client.is_adapter or (market is not None and client.ports)
        if not is_known_already:
            await self._find_survivable_market()
        self._is_surveyed = True

    async def _find_survivable_market(self) -> None:
        """Start the client on less and less of a market, until the market alone does no harm.

        That market stays in `conditions`. The first failure is kept as `opening_failure`.
        """
        for live_ports in (self.conditions.market, (ITCH, MOLD), ()):
            self.conditions = Conditions(live_ports)
            await self._start_and_find_ports()
            verdict = await self._judge_ordinary_market()
            if verdict is None:
                return
            self._players[ITCH].habit = None  # What a failing client did is no guide.
            acts = [
                Act(port, "message", data)
                for port in self.ports
                if port in live_ports and port != GLIMPSE
                for data in self._exchange.sample_messages(port)
            ]
            if self.opening_failure is None:
                self.opening_failure = OpeningFailure(verdict, acts, self.capture())

    async def _start_and_find_ports(self) -> None:
        """Start the client, and wait until it has connected to all the ports that it will use."""
        await self._start()
        used = self._seconds_to_connect
        if not await self._wait_in_live_market(lambda: used, self._client.timeouts.start):
            raise await self._supervisor.explain_absence("has not connected")
        if self._client.ports:
            await self._wait_for_named_ports()
        else:
            while await self._wait_for_another_port():
                pass
        for port, order_port in self._exchange.order_ports.items():
            if order_port.latest_entry:
                self._trades_on.add(port)

    async def _wait_for_another_port(self) -> bool:
        """Return whether the client connects within `timeout` to a port that it has not used."""
        count = len(self._seconds_to_connect)
        return await self._wait_in_live_market(
            lambda: len(self._seconds_to_connect) > count, self.timeout
        )

    async def _wait_for_named_ports(self) -> None:
        """Wait for a connection to each port of `--use`, an order on each, and any early crash."""
        named = self._client.ports

        def missing() -> list[str]:
            return [port for port in named if port not in self._seconds_to_connect]

        if not await self._wait_in_live_market(lambda: not missing(), self._client.timeouts.start):
            what = f"has not connected to {', '.join(missing())}"
            raise await self._supervisor.explain_absence(what)
        order_ports = [stub for port, stub in self._exchange.order_ports.items() if port in named]
        await self._wait_in_live_market(
            lambda: all(stub.latest_entry for stub in order_ports), self.timeout
        )
        await self._wait_in_live_market(never, self._late_crash_seconds)

    async def _judge_ordinary_market(self) -> Verdict | None:
        """Return a verdict if the live market alone has crashed the client, or hung it.

        To see a hang, this ends the client's ITCH connection, if that port has a live market.
        """
        if verdict := await self._stop_if_failed():
            return verdict
        has_live_feed = ITCH in self.ports and ITCH in self.conditions.market
        if has_live_feed and self._supervisor.is_running:
            # Only a client that has got through all that the feed brought will notice the drop.
            return await self._play_on_ready_port([Act(ITCH, "raw")], is_case=False)
        return None

    # Starting and stopping

    async def _start(self, port: str | None = None) -> None:
        """Start the client afresh. An adapter is told to connect to `port`."""
        await self.reset()
        self._prompted_port = port if self._client.is_adapter else None
        program = await self._supervisor.start(self._endpoints)
        if self._prompted_port:
            await program.post_prompt({"id": 1, **connect_prompt(self._prompted_port), "after": 0})

    async def reset(self) -> None:
        """Stop the client, and begin the raw exchange's day again. A script restarts the client."""
        await self._supervisor.stop()
        await super().reset()
        self._is_crash_ruled_out = True
        self._exchange.restart(self.traffic, self.conditions.market)

    def retry_conditions(self) -> Iterator[Conditions]:
        """Try first with no market, which makes a plainer finding. Then wait for a slow crash."""
        for waits_for_crash in (False, True):
            yield Conditions(market=(), waits_for_crash=waits_for_crash)
            if self.conditions.market:
                yield Conditions(self.conditions.market, waits_for_crash)

    async def wait_for_late_crash(self, *, always: bool = False) -> Verdict | None:
        if always or not self._is_crash_ruled_out:
            await self._supervisor.wait_for_exit(self._late_crash_seconds)
        self._is_crash_ruled_out = True
        return await self._stop_if_failed()

    async def _stop_if_failed(self, verdict: Verdict | None = None) -> Verdict | None:
        """Stop the client if it has crashed or `verdict` is a failure, and return that failure.

        A crash takes the place of `verdict`. The client's output and our latest replies are copied
        in any case, for a finding.
        """
        if crash := await self._supervisor.find_crash():
            verdict = verdict_for(crash)
        self.output = self._supervisor.output
        self.latest_replies = list(self._exchange.latest_replies)
        if verdict:
            await self._supervisor.stop()
        return verdict

    async def _wait_in_live_market(self, condition: Callable[[], object], seconds: float) -> bool:
        """Make the market tick while waiting for the condition, and return whether it came true.

        The market ticks by itself only here. A tick may crash the client, so an earlier sign of
        life no longer counts.
        """
        self._exchange.is_ticking = True
        self._is_crash_ruled_out = False
        try:
            return await self._supervisor.wait_until(condition, seconds)
        finally:
            self._exchange.is_ticking = False

    # Playing a case

    async def play(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        if self._players[port].habit is None:  # An empty script shows the client's habit.
            verdict = await self._connect_and_play([Act(port, "raw")], is_case=False)
            if verdict:
                return verdict
        return await self._connect_and_play(acts, is_case=True)

    async def _connect_and_play(self, acts: list[Act], *, is_case: bool) -> Verdict | None:
        """Get the client onto the script's port, by a new start if need be, and play the script."""
        port = acts[0].port
        self._exchange.held_service = port if _answers_the_login(acts) else None
        try:
            if verdict := await self._get_client_onto(port):
                return verdict
            return await self._play_on_ready_port(acts, is_case=is_case)
        finally:
            self._exchange.held_service = None

    async def _play_on_ready_port(self, acts: list[Act], *, is_case: bool) -> Verdict | None:
        """Play a script to a client that is already on the script's port, and return the verdict.

        The client is stopped if it fails, or if the script may have spoilt its sequence number.
        `is_case` is False for an empty script of our own, which `scripts_played` does not count.
        """
        port = acts[0].port
        player = self._players[port]
        self._supervisor.forget_output()
        self.history += [*acts, Act(port, "end")]
        if is_case:
            self.scripts_played += 1
        verdict = await player.play(acts)
        self._is_crash_ruled_out = player.is_crash_ruled_out
        if player.hung_by_not_returning and self._drop_count(port) > 1:
            # The client may only be backing off. The case is tried again on a new start, where a
            # real hang will show all the same.
            self._backs_off_on.add(port)
            note = f"It is slower to return to {port} after each drop, so it gets new starts"
            self.notes[note] = 1
            if is_case:
                self.scripts_played -= 1
            return None
        if verdict is None and not is_case:
            self._supervisor.treat_reported_error_as_routine()
        if verdict and verdict.kind == "conduct":  # A crash under way would explain that.
            await self._supervisor.wait_for_exit(5 * GRACE_SECONDS)
        verdict = await self._stop_if_failed(verdict)
        if verdict is None and _may_corrupt_sequence_number(acts):
            verdict = await self.wait_for_late_crash()
            await self._supervisor.stop()
        return verdict

    def _drop_count(self, port: str) -> int:
        """Return how many scripts have ended a connection to the port since the client started."""
        return self.history.count(Act(port, "end"))

    def _is_ready_on(self, port: str) -> bool:
        """Return whether a case could be played on the port now."""
        if port == MOLD:
            return self._exchange.poll_mold_listener()
        connection = self._exchange.ready_connection(port)
        if connection is None:
            return False
        case_must_answer_login = self._exchange.held_service == port
        return not (case_must_answer_login and connection.login)

    async def _get_client_onto(self, port: str) -> Verdict | None:
        """Make the client ready on the port, by a new start if need be.

        A verdict that this returns belongs to the earlier cases.
        """
        if verdict := await self._stop_if_failed():
            return verdict
        if port in self._backs_off_on and self._drop_count(port):
            await self._supervisor.stop()
        if not await self._wait_for_running_client(port):
            verdict = await self.wait_for_late_crash() or await self._restart_onto(port)
            if verdict:
                return verdict
        await self._wait_for_an_order(port)
        return None if self._supervisor.is_running else await self._stop_if_failed()

    async def _wait_for_running_client(self, port: str) -> bool:
        """Return whether the running client is ready on the port, or soon becomes so.

        If the case needs a new login, this ends the connection of a client that usually returns.
        """
        usually_returns = self._players[port].habit == "returns"
        connection = self._exchange.ready_connection(port)
        if connection and usually_returns and not self._is_ready_on(port):
            # The case must answer the login, but we already have. So we make it log in again.
            connection.is_used = port != GLIMPSE
            connection.raw.finish_writing()
        is_yet_to_connect = port not in self._exchange.connections
        will_connect = is_yet_to_connect or (usually_returns and port != GLIMPSE)
        if self._supervisor.is_running and will_connect and self._prompted_port in (None, port):
            return await self._wait_until_ready_on(port, self._usual_wait(port))
        return self._is_ready_on(port) and self._supervisor.is_running

    async def _restart_onto(self, port: str) -> Verdict | None:
        """Start the client afresh and wait for it on the port. Raise if it runs but never comes."""
        await self._start(port)
        is_sure_to_come = port not in self._late_ports and self.conditions == self.usual_conditions
        seconds = self._client.timeouts.start if is_sure_to_come else self._usual_wait(port)
        if await self._wait_until_ready_on(port, seconds):
            return None
        if verdict := await self._stop_if_failed():
            return verdict
        is_optional = port in self._late_ports or (
            self._client.is_adapter and not self._client.ports
        )
        cause = await self._supervisor.explain_absence(f"has not connected to {port}")
        raise PortGoneError(port, cause, is_optional)

    def _usual_wait(self, port: str) -> float:
        """Return ample seconds for the client to connect, judging by how long it first took."""
        start_seconds = self._client.timeouts.start
        first_took = self._seconds_to_connect.get(port, start_seconds)
        return min(2 * first_took + self.timeout, start_seconds)

    async def _wait_until_ready_on(self, port: str, seconds: float) -> bool:
        return await self._wait_in_live_market(lambda: self._is_ready_on(port), seconds)

    async def _wait_for_an_order(self, port: str) -> None:
        """On an order port, give the client time to enter an order for the case to aim at.

        Also record whether it did, since only a client that trades is worth a long wait.
        """
        order_port = self._exchange.order_ports.get(port)
        if order_port is None or self._exchange.held_service == port:
            return
        await self._exchange.tick()
        await self._exchange.answer_client()
        is_expected = port in self._trades_on and bool(self.conditions.market)
        seconds = self.timeout if is_expected else GRACE_SECONDS / 3
        if await self._wait_in_live_market(lambda: order_port.latest_entry, seconds):
            self._trades_on.add(port)
        elif is_expected:
            self._trades_on.remove(port)


def _answers_the_login(acts: list[Act]) -> bool:
    """Return whether the script itself must answer the client's login."""
    return acts[0].port == GLIMPSE or any(act.kind == "greeting" for act in acts)


def _may_corrupt_sequence_number(acts: list[Act]) -> bool:
    """Return whether the script may leave a sound client with a useless sequence number."""
    has_bad_framing = any(act.level == "framing" for act in acts)
    return _answers_the_login(acts) or (acts[0].port == MOLD and has_bad_framing)


@asynccontextmanager
async def open_raw_client_target(
    client: ClientUnderTest, market: tuple[str, ...] | None = None
) -> AsyncIterator[RawClientTarget]:
    """Put a raw exchange on the client's ports, survey the client, and yield the target.

    `market` names the ports that have a live market, for a finding that is run again. With None,
    the survey chooses them.
    """
    config = client.config
    launch = process_launcher(client.command, is_adapter=client.is_adapter)
    listings = config.listings or [Listing(symbol=DEFAULT_SYMBOL)]
    names_line_b = any(name.startswith("mold_b") for name in named_in(client.command))
    scenario = config.with_client_ports(Scenario())
    interface = scenario.mold_interface or LOOPBACK
    with ExitStack() as stack:
        async with (
            open_harness(launch, config, client.accepted_exits) as harness,
            open_plain_nursery() as nursery,
        ):
            harness.bind_ports(scenario, mold_line_count=2 if names_line_b else 1)
            sockets = dict(harness.sockets)
            endpoints = Endpoints(
                LOOPBACK,
                {name: sock.getsockname()[1] for name, sock in sockets.items()},
                [config.login(DEFAULT_USERNAME)],
                [listing.symbol for listing in listings],
                mold=[str(line) for line in harness.mold_lines],
            )
            senders = [
                (stack.enter_context(sending_socket(line, interface, scenario.mold_ttl)), line)
                for line in harness.mold_lines
            ]
            lines = MoldLines(senders, sockets.pop("rerequest"), config.session or SESSION)
            exchange = RawExchange(sockets, lines, listings)
            target = RawClientTarget(client, harness.supervisor, exchange, endpoints)
            nursery.start_soon(exchange.serve)
            await target.survey(market)
            yield target
            await target.reset()
            nursery.cancel_scope.cancel()
