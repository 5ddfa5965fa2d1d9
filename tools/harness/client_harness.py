"""A client and the ports that it was told of. They last for one case, or while it is kept."""

import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager

import trio
from msgspec.structs import replace

from ...gateway.captures.backdrop import backdrop_of
from ...gateway.config.scenario import Destination, Scenario
from ...gateway.endpoints import Endpoints
from ...gateway.network.server import LOOPBACK, V, open_sockets
from ...gateway.network.taps import Tap
from ...gateway.nursery import open_plain_nursery
from ...gateway.sequencing.exchange import Exchange
from .market.client_config import ClientConfig
from .market.hosted import Stage, open_stage
from .program.manual import Driver, OpenDriver


def exchange_for(scenario: Scenario) -> Exchange:
    return Exchange(scenario, backdrop=backdrop_of(scenario))


class Site:
    def __init__(
        self, open_driver: OpenDriver, config: ClientConfig, nursery: trio.Nursery, ports: ExitStack
    ) -> None:
        self.starts = 0
        self.is_kept = False  # Set during a case, so that the client stays for the next
        self._open_driver, self._hookup = open_driver, config
        self._nursery, self._ports = nursery, ports
        self._sockets: dict[str, socket.socket] = {}
        self._lines: tuple[Destination, ...] = ()
        self._sessions: set[str] = set()  # That this client has met
        self._driver: Driver | None = None
        self._scope, self._has_stopped = trio.CancelScope(), trio.Event()

    @asynccontextmanager
    async def open_case(
        self,
        make_venue: Callable[[Scenario], V],
        scenario: Scenario,
        taps: Sequence[Tap],
        *,
        has_mold: bool,
    ) -> AsyncIterator[tuple[Stage[V], Driver]]:
        if self._driver and not self._driver.is_running:
            await self._stop()
        scenario = self._placed(scenario, has_mold)
        venue, self.is_kept = make_venue(scenario), False
        self._sessions.add(venue.session)
        async with open_stage(venue, self._sockets, taps) as stage:
            endpoints = stage.server.endpoints
            if self._hookup.always_tells_lines:
                endpoints = replace(endpoints, mold=[str(line) for line in self._lines])
            if self._driver:
                self._driver.renew(endpoints)
            else:
                self._driver = await self._nursery.start(self._keep, endpoints)
            assert self._driver
            yield stage, self._driver
            if not self.is_kept:
                await self._stop()

    def _placed(self, scenario: Scenario, has_mold: bool) -> Scenario:
        """A new client gets new sockets, in whose queues nothing of the last one's waits."""
        scenario = self._hookup.placed(scenario)
        if not self._driver:
            self._ports.close()
            self._sessions.clear()
            # There is no control port, since it knows the answers.
            self._sockets = open_sockets(
                self._ports, Exchange, scenario, LOOPBACK, any_ports=False, control=False
            )
            self._lines = self._hookup.lines()
        name = scenario.session or self._hookup.session
        lines = self._lines if has_mold else scenario.mold
        return replace(scenario, session=None if name in self._sessions else name, mold=lines)

    async def _keep(self, endpoints: Endpoints, task_status: trio.TaskStatus[Driver]) -> None:
        self.starts += 1
        self._scope, self._has_stopped = trio.CancelScope(), trio.Event()
        with self._scope:
            async with self._open_driver(endpoints) as driver:
                task_status.started(driver)
                await trio.sleep_forever()
        self._has_stopped.set()

    async def _stop(self) -> None:
        self._driver = None
        self._scope.cancel()
        await self._has_stopped.wait()


@asynccontextmanager
async def open_site(open_driver: OpenDriver, config: ClientConfig) -> AsyncIterator[Site]:
    with ExitStack() as ports:
        async with open_plain_nursery() as nursery:
            yield Site(open_driver, config, nursery, ports)
            nursery.cancel_scope.cancel()
