"""Runs each legal history on a fresh start of an adapter, and asks it about its state."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace
from io import BytesIO

from ....engine.errors import InvalidError
from ....engine.listing import Listing
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.exchange import Exchange
from ...harness.adapter.monitor import ClientMonitor
from ...harness.client_harness import ClientHarness, open_harness
from ...harness.failures import (
    CaseError,
    ExcusedError,
    ExitedError,
    FailedError,
    NoReplyError,
    UnreachableError,
)
from ...harness.market.scripted_feed import ScriptedFeed
from ...harness.program.base import Launcher
from ...harness.program.process import process_launcher
from ...harness.services import GLIMPSE, ITCH, MOLD, is_order_service
from ...harness.timeouts import Timeouts
from ..cases.acts import Act, Verdict
from ..cases.ports import PORTS
from ..client_under_test import DEFAULT_SYMBOL, DEFAULT_USERNAME, ClientUnderTest
from ..target import Conditions, FuzzTarget, PortGoneError
from ..verdicts import verdict_for
from .feed_player import FeedPlayer, is_possible
from .order_player import OrderPlayer, order_trial

SHORT_ANSWER_SECONDS = 0.15
REPLY_TIMEOUTS = 2  # Times `--timeout`, since an adapter may wait for a message before it replies
RECONNECT_TIMEOUTS = 4


class AdapterTarget(FuzzTarget):
    """The target of `fuzz client --adapter`, for its legal histories."""

    role = "client"
    starts_fresh = True
    is_prompted = True

    def __init__(self, harness: ClientHarness, client: ClientUnderTest) -> None:
        super().__init__(client.timeouts.step)
        self.ports = list(client.ports or PORTS["client"])
        self.conditions = Conditions(has_short_answer_time=True)
        self.right_answers = 0
        self.unasked: set[str] = set()  # The prompts that were due, but are not in `knows`
        self._harness = harness
        self._client = client
        self._login = client.config.login(DEFAULT_USERNAME)
        self._config = replace(
            client.config, username=self._login.username, password=self._login.password
        )
        self._short_answer_seconds = min(SHORT_ANSWER_SECONDS, self.timeout)
        self._pcapng = BytesIO()

    def retry_conditions(self) -> Iterator[Conditions]:
        """Try first with the short answer time, which makes shrinking quick, and then without."""
        yield self.conditions
        yield Conditions()

    def lengthen_answer_time(self) -> None:
        self._short_answer_seconds = min(2 * self._short_answer_seconds, self.timeout)

    def capture(self) -> bytes:
        return self._pcapng.getvalue()

    def can_run(self, script: list[Act]) -> bool:
        if not script:
            return False
        if not is_order_service(script[0].port):
            return is_possible(script)
        try:
            order_trial(script, self._config)
        except InvalidError:
            return False
        return True

    async def play(self, acts: list[Act]) -> Verdict | None:
        self._pcapng = BytesIO()
        if is_order_service(acts[0].port):
            return await self._play_orders(acts)
        return await self._play_feed(acts)

    async def _play_orders(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        trial = order_trial(acts, self._config)
        async with self._harness.open_market(
            Exchange, trial.scenario, has_mold=False, services={port}, capture=self._pcapng
        ) as market:
            monitor = ClientMonitor(market, self._harness.supervisor, self._timeouts())
            player = OrderPlayer(trial, monitor)
            failure = await self._run_history(player)
        return self._count_and_judge(port, player, failure)

    async def _play_feed(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        scenario = Scenario(
            accounts=(Account(username=self._login.username, password=self._login.password),),
            symbols=self._config.listings or (Listing(symbol=DEFAULT_SYMBOL),),
        )
        async with self._harness.open_market(
            ScriptedFeed,
            scenario,
            has_mold=port == MOLD,
            services={ITCH, GLIMPSE},
            capture=self._pcapng,
        ) as market:
            monitor = ClientMonitor(market, self._harness.supervisor, self._timeouts())
            player = FeedPlayer(acts, monitor)
            failure = await self._run_history(player)
        return self._count_and_judge(port, player, failure)

    def _timeouts(self) -> Timeouts:
        is_short = self.conditions.has_short_answer_time
        return Timeouts(
            start=self._client.timeouts.start,
            step=REPLY_TIMEOUTS * self.timeout,
            answer=self._short_answer_seconds if is_short else self.timeout,
            reconnect=RECONNECT_TIMEOUTS * self.timeout,
        )

    async def _run_history(self, player: FeedPlayer | OrderPlayer) -> FailedError | None:
        """Run the player, record how far it got, and return the client's failure, if any."""
        monitor = player.monitor
        try:
            await monitor.run_case(player.run)
        except FailedError as failure:
            return failure
        except ExcusedError as excuse:
            self.notes[f"{excuse}, but the rest of the case was not examined"] += 1
        except CaseError:
            self.notes["A history was cut short, since its next step no longer made sense"] += 1
        finally:
            self.history = player.played
            self.last_coverage = player.message_types, player.states
            self.output = self._harness.supervisor.output
            self.right_answers += player.quiz.right_answers
            self.unasked |= monitor.dialogue.unasked
            self.notes.update(warning.removesuffix(".") for warning in monitor.warnings)
        return None

    def _count_and_judge(
        self, port: str, player: FeedPlayer | OrderPlayer, failure: FailedError | None
    ) -> Verdict | None:
        """Count the history and return its verdict, or raise if the adapter never connected."""
        if failure and not (player.has_connected or player.monitor.observer.connected_services):
            raise self._port_gone_error(port, failure)
        self.scripts_played += 1
        if isinstance(failure, ExitedError) and failure.status in self._client.accepted_exits:
            self.notes[f"{failure.observed.capitalize()}, which --accept-exit allows"] += 1
            return None
        return verdict_for(failure) if failure else None

    def _port_gone_error(self, port: str, failure: FailedError) -> PortGoneError:
        """Return the error for a port to which the adapter did not connect.

        An adapter need not speak every protocol, so the run may go on. It stops if the user named
        the port, or if the program does not seem to be an adapter at all.
        """
        text = f"the adapter did not connect to {port}: {failure.observed_in_full}"
        is_no_adapter = self.scripts_played == 0 and isinstance(failure, NoReplyError)
        is_optional = not (self._client.ports or is_no_adapter)
        return PortGoneError(port, UnreachableError(text, self.output), is_optional)


@asynccontextmanager
async def open_adapter_target(
    client: ClientUnderTest, launch: Launcher | None = None
) -> AsyncIterator[AdapterTarget]:
    """Yield the target. `launch` takes the place of the client's command, for tests."""
    launch = launch or process_launcher(client.command, is_adapter=True)
    async with open_harness(launch, client.config.for_command(client.command)) as harness:
        yield AdapterTarget(harness, client)
